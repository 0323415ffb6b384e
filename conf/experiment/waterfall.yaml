# @package _global_
# The bit error rate against the power, down to errors that plain draws cannot reach.
methods: [pilot_lmmse, decision_feedback]
realizations: 2000
detection:
  fusion: likelihood
scores:
  rare_errors: true
rare:
  max_blocks: 150000
  relative_width: 1
sweep:
  axis: system.power_dbm
  values: [14, 17, 20, 22, 24]
