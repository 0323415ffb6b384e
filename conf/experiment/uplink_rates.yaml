# @package _global_
# The running example of "Foundations of User-Centric Cell-Free Massive MIMO", which is
# pilot_lmmse with 4 RF chains; and what switches and the private methods change.
defaults:
  - override /scenario: foundations
methods: [pilot_lmmse, symbol_vote, decision_feedback]
realizations: 100
system:
  num_users: 40
  num_rf_chains: 4
  tau_p: 10
  tau_d: 190
  pilot_assignment: greedy
fading:
  correlation: local_scattering
privacy:
  delta: 1e-5
rate:
  schemes:
    - centralized_p_mmse
    - l_mmse_opt_lsfd
    - lp_mmse_nopt_lsfd
    - lp_mmse_no_lsfd
    - mr_nopt_lsfd
    - small_cell
  clusters: dcc
sweep:
  axis: system.num_rf_chains
  values: [4, 2]
