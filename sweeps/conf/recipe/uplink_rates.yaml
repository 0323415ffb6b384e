# @package _global_
defaults: [/experiment: uplink_rates]
# symbol_vote is left out: with 40 users it is by far the slowest.
methods: [pilot_lmmse, decision_feedback]
