# @package _global_
# The benchmark of Karataev, Forsch and Cottatellucci (IEEE OJSP, 2024), as Arthur Michon set it up.
methods: [pilot_lmmse, perfect, decision_feedback, soft_feedback]
realizations: 20000
system:
  num_aps: 16
  num_users: 8
  num_antennas: 1
  num_rf_chains: 1
  tau_d: 100
  pilots: unit_power
  power_dbm: 14
  noise_dbm: -96
layout:
  count: 10000
  area: square
  size_m: 400
  ap_placement: grid_to_edges
  ap_height_m: 10
  path_loss: {reference_db: 30.5}
  shadowing: {std_db: 0}
detection:
  fusion: centralized
scores:
  user_ser: true
feedback:
  rounds: 12
published:
  source: Arthur Michon, in the README of github.com/amichon2/Cell_Free-semiblind-receivers
  results:
    - {receiver: "bilinear EP, 10 iterations", ser: 1.2e-3}
    - {receiver: "BiG-AMP, 150 iterations", ser: 1.2e-3}
    - {receiver: "iterative EP, 20 iterations", ser: 1.6e-3}
    - {receiver: local MMSE with LSFD, ser: 1.0e-1}
