# @package _global_
methods: [als]
realizations: 150
sweep:
  axis: privacy.epsilon
  values: [1, 10, 30]
  grid:
    layout.file: [layouts/k5_a.csv, layouts/k5_b.csv, layouts/k5_c.csv]
