# @package _global_
# Levels 4 to 1 of Björnson and Sanguinetti, "Making cell-free massive MIMO competitive with MMSE
# processing and centralized implementation" (2020). docs/rates.md says how their set-up differs.
defaults:
  - override /scenario: foundations
methods: [pilot_lmmse]
realizations: 2000
system:
  num_users: 40
  num_rf_chains: 4
  tau_p: 10
  tau_d: 190
  noise_dbm: -96
layout:
  count: 20
  ap_placement: grid
fading:
  correlation: local_scattering
  elevation_spread_deg: 0
scores:
  symbols: false
rate:
  schemes: [centralized_mmse, l_mmse_opt_lsfd, l_mmse_no_lsfd, best_ap]
