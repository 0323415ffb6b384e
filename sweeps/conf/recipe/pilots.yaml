# @package _global_
# The headline comparison, with the paper's weak pilots and with pilots as strong as the data.
methods: [decision_feedback, pilot_lmmse, genie]
realizations: 500
layout:
  count: 500
fronthaul:
  bits: 4
sweep:
  grid: {system.pilots: [orthonormal, unit_power]}
