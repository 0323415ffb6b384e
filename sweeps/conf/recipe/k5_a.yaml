# @package _global_
methods: [symbol_vote, svd_tight, fw_tight, local, pilot_lmmse, pilot_only, genie]
layout:
  file: layouts/k5_a.csv
sweep:
  axis: privacy.epsilon
  values: [0.1, 1, 10, 30, 100]
