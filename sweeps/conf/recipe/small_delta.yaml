# @package _global_
methods: [svd_tight, symbol_vote, local, genie]
privacy:
  delta: 1e-5
sweep:
  axis: privacy.epsilon
  values: [1, 10]
