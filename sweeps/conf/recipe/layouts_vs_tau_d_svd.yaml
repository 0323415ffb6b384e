# @package _global_
# At an ε where the printed Algorithm 2 begins to work.
defaults: [layouts_vs_tau_d]

methods: [svd, pilot_only]
privacy:
  epsilon: 3e3
