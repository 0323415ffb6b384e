# @package _global_
# Goodput, and the bound for packets on a fixed schedule, with and without the code. The three times
# share their realizations.
methods: [decision_feedback]
realizations: 5000
layout:
  redraw_users: true
coding:
  crc_bits: 32
sweep:
  axis: system.power_dbm
  values: [15, 20, 25, 30]
  grid:
    coding.scheme: [uncoded, nr_ldpc]
    delivery.watched_s: [1, 3600, 86400]
