# Put your own folders and classes here.
data:
  sites: {north: images/north, south: images/south}
model:
  task: image_folder:ImageFolder
  options: {classes: ["0", "1", "2"], side: 16}
algorithm:
  name: fedopt
  stepsize: 0.02
  batch_size: 16
  local_epochs: 1
stop:
  metric: {accuracy: 0.95}
  rounds: 100
