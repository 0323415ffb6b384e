# @package _global_
defaults: [/experiment: trust]
