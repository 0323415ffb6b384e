# @package _global_
# The methods that send Gram matrices need a pilot for each user.
defaults: [/experiment: uplink_rates]
methods: [pilot_lmmse, svd_tight, fw_tight]
system: {num_rf_chains: 2, tau_p: 40, tau_d: 160}
fw:
  iterations: 40
sweep:
  axis: privacy.epsilon
  values: [1, 1000]
