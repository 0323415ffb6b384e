# @package _global_
# Where a user's decisions are free of errors, on one layout of APs.
methods: [decision_feedback]
realizations: 3000
layout:
  redraw_users: true
fronthaul:
  bits: 4
scores:
  coverage: true
sweep:
  axis: system.power_dbm
  values: [30, 25, 20, 15]
