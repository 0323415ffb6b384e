# @package _global_
defaults: [/experiment: aging]
