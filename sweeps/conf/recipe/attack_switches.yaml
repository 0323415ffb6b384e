# @package _global_
defaults: [/experiment: location_attack]
methods: [svd_tight]
realizations: 300
attack:
  knows_switches: true
sweep:
  values: [30]
  grid: {privacy.delta: [1e-5, 0.1]}
