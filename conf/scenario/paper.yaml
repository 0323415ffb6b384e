# @package _global_
# Xu, Wang, Zhu and You (arXiv 2101.10703): the defaults of every group.
