# @package _global_
# Which front end, and how many ADC bits, carry the most bits for a joule?
defaults:
  - override /scenario: foundations
methods: [pilot_lmmse, decision_feedback]
realizations: 200
system:
  num_aps: 25
  num_users: 8
  tau_d: 192
layout:
  size_m: 500
fading:
  correlation: local_scattering
fronthaul:
  bits: 4
scores:
  symbols: false
  energy: true
rate:
  schemes: [centralized_mmse]
sweep:
  axis: adc.bits
  values: [3, 5, 7, 10]
  grid:
    system.front_end: [switches, fixed, beams, strongest_beams]
