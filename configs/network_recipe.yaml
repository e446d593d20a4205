# The cheapest recipe that we know for a network. Put your own `data` and `model` here, or a `model.task`.
data:
  builtin: digits
  partition: dirichlet
  test: 0.2
model:
  torch: nets:mlp
algorithm:
  name: fedopt
  stepsize: 0.1
  batch_size: 32
  local_steps: 20
  server: {optimizer: nesterov, momentum: 0.5}
wire:
  density: 0.02
  bits: 2
stop:
  test_accuracy: 0.95
