# Section 6.3 of "The Stochastic Multi-Proximal Method", with 10 of the 100 coordinates sent.
data:
  synthetic: quadratics
  clients: 100
  dimension: 100
  L: 50
  mu: 1
model:
  x0: 10
algorithm:
  name: fedsmpm
  k: 10
stop:
  rel_error: 1e-10
