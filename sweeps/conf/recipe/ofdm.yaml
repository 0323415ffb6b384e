# @package _global_
defaults: [/experiment: ofdm]
