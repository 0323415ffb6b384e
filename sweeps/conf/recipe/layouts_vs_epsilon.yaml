# @package _global_
# The paper's methods over ten layouts, tuned once for all of them.
methods: [fw, svd, npfw, npsvd, pilot_only]
layout:
  count: 10
sweep:
  axis: privacy.epsilon
  values: [1, 100, 1e3, 1e4, 1e5, 1e6, 1e7]
realizations: 100
