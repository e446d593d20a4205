# proxfed run folder, format 1
seed: 0
data:
  path: ../rows.csv
  clients: 3
model:
  loss: auto
  l2: 0.01
  l1: 0.0
  bounds: null
  intercept: true
  x0: 0.0
algorithm:
  name: randprox-fl
  stepsize: auto
  p: auto
  k: auto
  s: auto
  chi: auto
participation: {}
stop:
  rel_error: null
  test_accuracy: null
  rounds: 10
  seconds: null
  bytes: null
monitor:
  every: auto
runtime:
  backend: inprocess
  workers: auto
  cluster: null
  address: null
  round_timeout: null
  drop_after: null
  checkpoint_seconds: 30.0
faults:
  dropout: 0.0
