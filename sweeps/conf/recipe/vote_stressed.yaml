# @package _global_
methods: [symbol_vote]
realizations: 150
layout:
  file: layouts/k5_b.csv
sweep:
  axis: knowledge.bias_db
  values: [-3, 0, 3]
  grid: {privacy.observer: [sum, per_ap]}
