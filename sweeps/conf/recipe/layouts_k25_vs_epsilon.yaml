# @package _global_
defaults: [/experiment: vs_epsilon_k25]

methods: [fw, svd, npfw, npsvd, pilot_only]
layout:
  count: 10
sweep:
  values: [1, 1e4, 1e6, 1e8]
realizations: 100
