# @package _global_
# On one resource block of 5G: what do tracking and private feedback each gain, and do switches pay
# when they can move only 14 times? At 3.5 GHz and 35.7 µs a symbol, the two Doppler shifts are
# those of 5 and 100 km/h.
methods: [pilot_lmmse, decision_feedback]
realizations: 200
system:
  num_aps: 25
  num_users: 4
  power_dbm: 20
  modulation: 16qam
  subcarriers: 12
  tau_p: 24
  tau_d: 144
  pilots: unit_power
  pilot_placement: spread
layout:
  size_m: 500
  count: 20
fading:
  delay_profile: tdl_c
detection:
  fusion: likelihood
sweep:
  axis: fading.doppler
  values: [0.00058, 0.0116]
  grid:
    estimation.tracking: [false, true]
    system.front_end: [switches, fixed]
