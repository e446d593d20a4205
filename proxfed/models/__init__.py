"""What is trained: each client's function f_i, the penalty g, the model's file and its metrics."""
