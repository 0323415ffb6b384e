# @package _global_
# At an ε where the printed Algorithm 2 begins to work.
defaults: [/experiment: vs_tau_d]

methods: [svd, npsvd, pilot_only]
layout:
  count: 10
privacy:
  epsilon: 3e3
