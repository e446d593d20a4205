# Scaffnew, with 4 bits a value.
data: {clients: 4}
model: {task: "segmentation:Balls"}
algorithm:
  name: scaffnew
  stepsize: 0.2
  p: 0.3
  batch_size: 4
wire: {bits: 4}
stop:
  metric: {dice: 0.9}
  rounds: 100
