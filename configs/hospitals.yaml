# Four hospitals, one file each: the UCI Heart Disease data of Janosi, Steinbrunn, Pfisterer and Detrano
# (https://archive.ics.uci.edu/dataset/45). Put the files in data/ beside configs/.
data:
  sites:
    cleveland: ../data/processed.cleveland.data
    hungarian: ../data/processed.hungarian.data
    switzerland: ../data/processed.switzerland.data
    va: ../data/processed.va.data
  columns: [age, sex, cp, trestbps, chol, fbs, restecg, thalach, exang, oldpeak, slope, ca, thal, num]
  label: num
  positive: [1, 2, 3, 4]   # any degree of disease
  drop: [slope, ca, thal]  # mostly missing outside Cleveland
  missing: drop
model:
  l2: 1e-2
algorithm:
  name: fedsmpm
