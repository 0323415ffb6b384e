# @package _global_
methods: [svd_tight, fw_tight, pilot_only]
realizations: 150
sweep:
  axis: privacy.epsilon
  values: [30, 100]
  grid:
    layout.file: [layouts/k5_a.csv, layouts/k5_b.csv, layouts/k5_c.csv]
