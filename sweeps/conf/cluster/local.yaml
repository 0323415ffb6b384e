# @package _global_
# The same jobs as local processes, to try a sweep before it goes to a cluster.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 120
