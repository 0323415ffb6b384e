# @package _global_
methods: [symbol_vote, svd_tight, fw_tight, local, pilot_lmmse, pilot_only, genie]
layout:
  file: layouts/k5_a.csv
sweep:
  axis: privacy.epsilon
  values: [1, 30, 100]
realizations: 200
