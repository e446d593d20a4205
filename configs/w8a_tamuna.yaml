# TAMUNA with 5 of 20 clients a round. Put w8a.bz2, from the LIBSVM collection, in data/ beside configs/.
data:
  path: ../data/w8a.bz2
  clients: 20
  partition: sorted
model:
  l2: 6.6e-4
  intercept: false
algorithm:
  name: tamuna
participation:
  size: 5
stop:
  rel_error: 1e-6
