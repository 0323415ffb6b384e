# @package _global_
defaults: [layouts_vs_tau_d]

system:
  num_users: 25
