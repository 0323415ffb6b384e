# @package _global_
methods: [decision_feedback, pilot_lmmse, genie]
realizations: 5000
layout:
  count: 5000
fronthaul:
  bits: 4
