# @package _global_
defaults: [vs_epsilon]

system:
  num_users: 25
  tau_d: 75
