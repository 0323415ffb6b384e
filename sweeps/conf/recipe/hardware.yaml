# @package _global_
defaults: [/experiment: hardware]
