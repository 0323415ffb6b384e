# @package _global_
# Two pilot slots make five users share pilots.
defaults: [feedback_k5]
realizations: 100
layout:
  count: 100
sweep:
  axis: system.power_dbm
  values: [-10, 0, 10, 20, 30, 70]
  grid: {system.modulation: [qpsk, 16qam], system.tau_p: [5, 2]}
