# @package _global_
# What each view of the CPU costs and gives away, against the strongest attacker that pcmc has.
methods: [pilot_lmmse, symbol_vote, decision_feedback]
realizations: 100
trust_table: true
layout:
  redraw_users: true
privacy:
  delta: 1e-5
detection:
  fusion: likelihood
fronthaul:
  bits: 4
  unquantised: [symbol_vote]  # rounding would void the ε of its sum
attack:
  blocks: 60
  known_users: 4
  knows_switches: true
scores:
  location: true
  attack_training: 100
