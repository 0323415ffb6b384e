# @package _global_
defaults: [/experiment: decisions_attack, _self_]
coding:
  scheme: nr_ldpc
delivery:
  watched_s: 0.06
attack:
  blocks: 60
  schedule: true
sweep:
  values: [20, 10, 5, 0]
