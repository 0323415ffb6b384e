# @package _global_
# At an ε where the printed Algorithm 1 begins to work.
defaults: [layouts_vs_tau_d]

methods: [fw, pilot_only]
privacy:
  epsilon: 1e6
