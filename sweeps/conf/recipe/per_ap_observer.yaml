# @package _global_
methods: [symbol_vote, local, genie]
layout:
  file: layouts/k5_b.csv
privacy:
  observer: per_ap
sweep:
  axis: privacy.epsilon
  values: [1, 10]
realizations: 200
