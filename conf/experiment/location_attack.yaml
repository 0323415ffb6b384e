# @package _global_
methods:
  [fw, svd, fw_tight, svd_tight, symbol_vote, npfw, npsvd, pilot_only, pilot_lmmse, local, genie]
layout:
  redraw_users: true
scores:
  location: true
sweep:
  axis: privacy.epsilon
  values: [0.1, 1, 30, 1e3, 1e6]
