# @package _global_
defaults: [/experiment: uplink_rates]
# symbol_vote is left out: with 40 users it takes half an hour of one core.
methods: [pilot_lmmse, decision_feedback]
