# @package _global_
defaults: [/experiment: location_attack]
methods: [pilot_lmmse]
realizations: 300
attack:
  blocks: 60
  known_users: 4
sweep: {axis: null, values: []}
