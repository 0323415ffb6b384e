# @package _global_
# What each view of the central processor costs and gives away, against pcmc's strongest attacker.
methods: [pilot_lmmse, symbol_vote, decision_feedback, soft_feedback]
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
feedback:
  comparison: two_servers
attack:
  blocks: 60
  known_users: 4
  knows_switches: true
scores:
  location: true
  attack_training: 100
