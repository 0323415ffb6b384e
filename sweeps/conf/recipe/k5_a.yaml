# @package _global_
methods: [symbol_vote, local, pilot_lmmse, genie]
layout:
  file: layouts/k5_a.csv
