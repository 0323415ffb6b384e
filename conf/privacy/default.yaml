epsilon: 1
delta: 0.1
# Whom fw_tight, svd_tight and symbol_vote are calibrated against: an observer of the `sum`
# (secure aggregation), or a central processor that sees the messages `per_ap`.
observer: sum
honest_aps: null  # how many add their noise and keep it secret; null: all
