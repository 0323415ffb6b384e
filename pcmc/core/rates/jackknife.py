"""Users' rates from sums over each layout, with their bias estimated by the jackknife.

A rate is no linear function of the sampled means, so it comes out too high. Leaving out each group
of realizations in turn shows by how much.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pcmc.core.realization.scoring import PartialSum, Scores


class Solution(NamedTuple):
    """The rates and powers that one layout's means give, each (schemes, users)."""

    se: np.ndarray
    powers: np.ndarray
    # They scale the combiners in a second pass over the draws, if one is needed.
    weights: Scores
    # The rates after as many failures as the realizations could well have missed.
    se_after_failures: np.ndarray | None = None


class Jackknife(NamedTuple):
    """One layout's solution, and its rates with each group of realizations left out."""

    whole: Solution
    left_out: list[np.ndarray]
    # How much too high the whole's rates are.
    bias: np.ndarray


class UserRates(NamedTuple):
    """Every user's rate. The arrays are (schemes, layouts, users) unless they say otherwise."""

    se: np.ndarray
    # Over the full uplink power.
    powers: np.ndarray
    # On a lone layout, `se` with each group of realizations left out: (schemes, groups, users).
    jackknife_values: np.ndarray | None
    # What has been taken off `se`; and how much further it may be too high, unseen by any spread.
    bias: np.ndarray
    allowance: np.ndarray


def jackknife(
    solve: Callable[[PartialSum], Solution], total: PartialSum, groups: Iterable[PartialSum]
) -> Jackknife:
    whole = solve(total)
    left_out, bias = [], np.zeros_like(whole.se)
    for group in groups:
        left_out.append(solve(total.without(group)).se)
        bias += (1 - group.count / total.count) * (left_out[-1] - whole.se)
    return Jackknife(whole, left_out, bias)


def user_rates(layouts: Sequence[Jackknife]) -> UserRates:
    """The rates on all layouts, without their bias."""
    plain = np.stack([each.whole.se for each in layouts], axis=1)
    powers = np.stack([each.whole.powers for each in layouts], axis=1)
    bias = np.minimum(np.stack([each.bias for each in layouts], axis=1), plain)
    if len(layouts) > 1:
        # With heavy tails the bias falls so slowly that about as much of it stays.
        return UserRates(plain - bias, powers, None, bias, allowance=bias)
    (layout,) = layouts
    allowance = np.zeros_like(plain)
    if layout.whole.se_after_failures is not None:
        allowance = plain - layout.whole.se_after_failures[:, None]
    return UserRates(plain - bias, powers, np.stack(layout.left_out, axis=1), bias, allowance)
