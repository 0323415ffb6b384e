# @package _global_
defaults: [feedback_k5]
realizations: 200
system: {num_users: 25, tau_d: 75}
layout:
  count: 200
