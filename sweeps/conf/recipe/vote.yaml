# @package _global_
methods: [symbol_vote, local, pilot_lmmse, pilot_only, genie]
realizations: 150
sweep:
  axis: privacy.epsilon
  values: [1, 10]
  grid:
    layout.file: [layouts/k5_a.csv, layouts/k5_b.csv, layouts/k5_c.csv]
    privacy.delta: [1e-5, 0.1]
