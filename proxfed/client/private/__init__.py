"""A client in a run with differential privacy."""
