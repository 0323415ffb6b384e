# @package _global_
# At an ε where the printed Algorithm 1 begins to work.
defaults: [/experiment: vs_tau_d]

methods: [fw, npfw, npsvd, pilot_only]
layout:
  count: 10
privacy:
  epsilon: 1e6
