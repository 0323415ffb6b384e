# @package _global_
defaults: [vs_tau_d]

system:
  num_users: 25
