# Three workstations that `ssh ws1`, `ssh ws2` and `ssh ws3` already reach without a prompt.
#
#   proxfed cluster up deploy/lab.yaml
#   proxfed run configs/breast_cancer.yaml --set runtime.cluster=../deploy/lab.yaml
#   proxfed cluster down deploy/lab.yaml

hosts:          # the first is the head, and runs the server
  ws1:
  ws2:
  ws3:

install: true   # put this very build of proxfed into an environment of its own on each host
