# @package _global_
defaults: [/experiment: location_attack]
