# @package _global_
# One Slurm job for each value on the command line; see docs/scaling.md.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    partition: null  # your cluster's
    gpus_per_node: 1
    cpus_per_task: 4
    mem_gb: 16
    timeout_min: 120
    max_num_timeout: 3  # a requeued job continues from its store
