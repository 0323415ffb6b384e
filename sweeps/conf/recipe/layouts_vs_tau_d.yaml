# @package _global_
defaults: [/experiment: vs_tau_d]

methods: [fw, svd, npfw, npsvd, pilot_only]
layout:
  count: 10
realizations: 100
