# @package _global_
defaults: [/experiment: waterfall]
