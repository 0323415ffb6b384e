# @package _global_
# The paper's methods on a layout where no single link dominates the received power.
methods: [fw, svd, npfw, npsvd, pilot_only]
layout:
  file: layouts/k5_b.csv
sweep:
  axis: privacy.epsilon
  values: [1, 1e3, 3e3, 1e4, 1e5, 1e6]
realizations: 200
