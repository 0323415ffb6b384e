# @package _global_
defaults: [/experiment: semi_blind_benchmark]
