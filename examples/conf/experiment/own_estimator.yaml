# @package _global_
plugins:
  shrunk:
    _target_: examples.own_estimator.shrunk_pilots
    caution: 1.0
methods: [shrunk, pilot_only, pilot_lmmse]
sweep:
  axis: plugins.shrunk.caution
  values: [0.25, 1, 4]
