# @package _global_
# What does it cost to tell the central processor nothing? The book's running example, in which
# every AP serves every user, since clusters would reveal positions. L-MMSE is then LP-MMSE.
defaults:
  - override /scenario: foundations
methods: [pilot_lmmse, local, decision_feedback]
realizations: 104
system:
  num_users: 40
  num_rf_chains: 4
  tau_p: 10
  tau_d: 190
  pilot_assignment: greedy
fading:
  correlation: local_scattering
scores:
  symbols: false
downlink:
  schemes: [centralized_p_mmse, lp_mmse]
  payload_slots: 95  # every method has the same frame: half uplink, half downlink
sweep:
  axis: system.num_rf_chains
  values: [4, 2]
