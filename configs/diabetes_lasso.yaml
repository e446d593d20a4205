# Regression with sparse, nonnegative weights. The server's prox applies the penalty and the bounds.
data:
  builtin: diabetes
  clients: 4
model:
  l1: 2
  bounds: [0, null]
algorithm:
  name: randprox-fl
