# @package _global_
methods: [symbol_vote, genie]
layout:
  file: layouts/k5_b.csv
sweep:
  axis: knowledge.bias_db
  values: [-3, 3]
realizations: 200
