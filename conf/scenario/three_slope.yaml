# @package _global_
defaults:
  - override /system: uplink_20mhz
  - override /layout: wrapped_square

layout:
  path_loss:
    reference_db: 140.7
    reference_m: 1000
    exponents: [0, 2, 3.5]
    breakpoints_m: [10, 50]
  shadowing: {std_db: 8, beyond_m: 50}
