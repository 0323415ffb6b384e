# @package _global_
defaults: [/experiment: packets]
