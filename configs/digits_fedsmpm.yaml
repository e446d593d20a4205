# Ten classes. Each client takes part with its own probability and sends 65 of the 650 coordinates.
data:
  builtin: digits
  clients: 6
  partition: dirichlet
  alpha: 1
  test: 0.2
model:
  l2: 1e-2
algorithm:
  name: fedsmpm
  k: 65
participation:
  probability: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
stop:
  test_accuracy: 0.94
