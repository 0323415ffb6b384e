# @package _global_
sweep:
  axis: system.tau_d
  values: [20, 95, 200, 380]
