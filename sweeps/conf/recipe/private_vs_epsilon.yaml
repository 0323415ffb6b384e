# @package _global_
methods: [fw_tight, svd_tight, symbol_vote, pilot_only, pilot_lmmse, local, genie]
sweep:
  axis: privacy.epsilon
  values: [0.1, 1, 10, 100]
