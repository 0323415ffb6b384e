# @package _global_
# What the decisions give away as the power falls and errors come.
methods: [decision_feedback]
realizations: 60
layout:
  redraw_users: true
fronthaul:
  bits: 4
attack:
  blocks: 40
  known_users: 4
  knows_switches: true
scores:
  location: true
  attack_training: 100
sweep:
  axis: system.power_dbm
  values: [30, 20, 10, 0]
