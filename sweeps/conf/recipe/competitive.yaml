# @package _global_
defaults: [/experiment: competitive]
