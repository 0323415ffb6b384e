# @package _global_
defaults: [/experiment: semi_blind_benchmark, _self_]
methods: [soft_feedback]
realizations: 10000
detection:
  fusion: average
scores:
  user_ser: false
sweep:
  axis: feedback.rounds
  values: [4, 12]
  grid:
    fronthaul.bits: [null, 4]
