# @package _global_
defaults: [k5_a]

layout:
  file: layouts/k5_c.csv
