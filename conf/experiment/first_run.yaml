# @package _global_
# The paper's five methods, beside the standard baseline, the private receiver and the limit.
defaults: [vs_tau_d]

methods: [fw, svd, npfw, npsvd, pilot_only, pilot_lmmse, decision_feedback, genie]
realizations: 12
table_value: 95
