# @package _global_
defaults: [/experiment: vs_epsilon]

methods: [fw, svd, fw_tight, svd_tight, symbol_vote, npfw, npsvd, pilot_only, local, genie]
