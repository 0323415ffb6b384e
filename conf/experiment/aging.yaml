# @package _global_
# Up to what length does a longer payload help? At 2 GHz and 66.7 µs a slot, the two Doppler shifts
# are those of 5 and 50 km/h.
methods: [pilot_lmmse, npsvd, decision_feedback]
realizations: 100
sweep:
  axis: system.tau_d
  values: [10, 20, 45, 95, 195, 395]
  grid:
    fading.doppler: [0.00062, 0.0062]
