# @package _global_
methods: [symbol_vote, genie]
layout:
  file: layouts/k5_b.csv
knowledge:
  spread_db: 3
realizations: 200
