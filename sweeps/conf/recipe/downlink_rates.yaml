# @package _global_
defaults: [/experiment: downlink_rates]
