# @package _global_
defaults: [/experiment: vs_tau_d_k25]

methods: [symbol_vote, local, pilot_lmmse, genie]
layout:
  file: layouts/k25.csv
sweep:
  values: [95]
realizations: 100
