# @package _global_
# The running example alone, over more layouts.
defaults: [/experiment: uplink_rates]
methods: [pilot_lmmse]
realizations: 1000
layout:
  count: 10
sweep: {axis: null, values: []}
