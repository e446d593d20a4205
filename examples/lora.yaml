# DiLoCo: AdamW at the clients, and Nesterov's momentum at the server.
data: {clients: 3}
model: {task: "lora:Sums"}
algorithm:
  name: fedopt
  stepsize: 0.01
  batch_size: 16
  local_steps: 4
  schedule: cosine
  schedule_rounds: 30
  server: {optimizer: nesterov, stepsize: 0.7, momentum: 0.5}
stop: {rounds: 30}
