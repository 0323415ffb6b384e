# @package _global_
methods: [svd_tight, symbol_vote, local, pilot_lmmse, pilot_only, genie]
scores:
  spectral_efficiency: true
sweep:
  axis: privacy.epsilon
  values: [0.1, 1, 10, 100]
