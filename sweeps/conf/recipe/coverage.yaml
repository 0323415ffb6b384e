# @package _global_
defaults: [/experiment: coverage]
