# @package _global_
defaults: [/experiment: trust, _self_]
methods: [decision_feedback, soft_feedback]
attack:
  blocks: 20
sweep:
  grid:
    feedback.comparison: [box, two_servers]
