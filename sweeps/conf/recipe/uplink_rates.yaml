# @package _global_
defaults: [/experiment: uplink_rates]
