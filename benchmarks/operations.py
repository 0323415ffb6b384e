"""The textbook's count of floating-point operations for each method."""


def operations(name, sizes, rounds):
    linear = 16 * sizes.aps * sizes.antennas * sizes.users * sizes.slots
    (edges,) = sizes.per_user_and_sample().values()
    if name in ("fw", "fw_tight", "npfw", "svd", "svd_tight", "npsvd"):
        return rounds * 4 * sizes.aps * sizes.antennas * sizes.slots**2
    if name in ("decision_feedback", "soft_feedback"):
        return rounds * (40 * edges + linear * sizes.users // 4)
    if name == "als":
        return rounds * 40 * edges + (rounds + 1) * linear * sizes.users
    # Belief propagation takes 80 operations for each edge and iteration.
    iterations = {"local": 10, "symbol_vote": 7 * (rounds + 1)}.get(name, 0)
    return linear + 80 * edges * iterations
