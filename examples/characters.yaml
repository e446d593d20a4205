# FedAdam, with 10 of 1,000 clients in each round.
data: {clients: 1000}
model: {task: "characters:Characters"}
algorithm:
  name: fedopt
  stepsize: 1
  batch_size: 4
  local_epochs: 1
  clip: 1
  server: {optimizer: adam, stepsize: 0.03}
participation: {size: 10}
stop: {rounds: 200}
