# @package _global_
defaults: [/experiment: vs_tau_d]
realizations: 100
