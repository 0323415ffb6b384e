# @package _global_
defaults: [/experiment: location_attack]
methods: [symbol_vote, svd_tight, npsvd, pilot_only]
realizations: 200
privacy:
  delta: 1e-5
sweep:
  values: [1, 30]
