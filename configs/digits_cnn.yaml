# A convolutional network with BatchNorm, from nets.py beside this file. It needs `pip install 'proxfed[torch]'`.
data:
  builtin: digits
  clients: 4
  partition: dirichlet
  standardize: false
  test: 0.2
model:
  torch: nets:cnn
algorithm:
  batch_size: 32
stop:
  test_accuracy: 0.95
