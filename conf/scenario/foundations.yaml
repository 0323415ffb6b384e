# @package _global_
# The running example of "Foundations of User-Centric Cell-Free Massive MIMO"
# (Demir, Björnson and Sanguinetti).
defaults:
  - override /system: uplink_20mhz
  - override /layout: wrapped_square

layout:
  ap_height_m: 10
  path_loss: {reference_db: 30.5}
  shadowing: {std_db: 4, decorrelation_m: 9}
  reference_power_dbm: 0
