# The cheapest recipe that we know where every client takes part. It needs no tuning: put your own `data` here.
data:
  builtin: breast_cancer
  partition: sorted
algorithm:
  name: fedsmpm
  anderson: 20
wire:
  bits: 5
