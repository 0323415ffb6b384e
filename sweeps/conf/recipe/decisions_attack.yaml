# @package _global_
defaults: [/experiment: decisions_attack]
