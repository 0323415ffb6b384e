# @package _global_
defaults: [feedback_k5]
realizations: 50
layout:
  count: 50
fading: {correlation: local_scattering, rician_k: 3}
sweep:
  axis: system.power_dbm
  values: [10, 30, 70]
  grid: {knowledge.bias_db: [-3, 3]}
