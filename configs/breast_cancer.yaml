# Logistic regression on scikit-learn's breast cancer data, with shards of unequal size and class balance.
data:
  builtin: breast_cancer
  clients: 10
  partition: dirichlet
  alpha: 0.5
  test: 0.2
model:
  l2: 1e-2
algorithm:
  name: scaffnew
