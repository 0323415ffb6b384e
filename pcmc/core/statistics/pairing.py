"""The difference between two scores on shared draws."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pcmc.core.statistics.intervals import (
    TAIL,
    bisect,
    gamma_limits,
    jackknife_error,
    student_reach,
)
from pcmc.core.statistics.running import RunningMean

_RESAMPLES = 1000


class Difference(NamedTuple):
    """A difference, its 95% interval, and the two-sided p of Student's test that it is zero."""

    difference: float
    difference_lo: float
    difference_hi: float
    p_value: float
    units: int

    @classmethod
    def of(cls, value: float, error: float, units: int) -> "Difference":
        if units < 2:
            return cls(value, -math.inf, math.inf, 1.0, units)
        if error == 0:
            # Units that are all alike show no spread, so only their signs count.
            return cls(value, value, value, 1.0 if value == 0 else 2.0 ** (1 - units), units)
        reach, tail = student_reach(error, units), special.stdtr(units - 1, -abs(value) / error)
        return cls(value, value - reach, value + reach, float(2 * tail), units)


def paired(first: np.ndarray, second: np.ndarray, layouts: int, subcarriers: int) -> Difference:
    """Over the realizations that both have. The unit is as for `RunningMean`."""
    count, mean = min(len(first), len(second)), RunningMean(layouts, subcarriers)
    mean.add(first[:count].astype(float) - second[:count])
    units, variance = mean.units_and_variance()
    return Difference.of(mean.mean, math.sqrt(variance), units)


def paired_shares(
    first: np.ndarray, second: np.ndarray, layouts: int, subcarriers: int
) -> Difference:
    """The same for error rates, whose differences may be few and all of one sign.

    The mean excess of each side gets skewed limits, and those are combined (Zou and Donner, 2008).
    """
    count = min(len(first), len(second))
    place = np.arange(count)
    unit = place % layouts if layouts > 1 else place // subcarriers
    one, other = (np.bincount(unit, x[:count]) / np.bincount(unit) for x in (first, second))
    value, units = float(np.mean(first[:count].astype(float) - second[:count])), len(one)
    if units < 2:
        return Difference(value, -1.0, 1.0, 1.0, units)
    above, below = np.maximum(one - other, 0), np.maximum(other - one, 0)
    # A side that is never the worse might be so in the next unit: by a typical difference, by the
    # worst error rate if there is no difference, and entirely if there is no error.
    sizes = (above + below)[one != other]
    unseen = sizes.mean() if len(sizes) else one.max() or 1.0
    # A unit favours one side at most, so the two are negatively correlated.
    spreads = above.std() * below.std()
    correlation = -above.mean() * below.mean() / spreads if spreads else 0.0

    def reaches(excess: np.ndarray, tail: float) -> tuple[float, float]:
        mean = excess.mean()
        gap = excess.max() - mean if mean else unseen
        low, high = gamma_limits(mean, excess.var(ddof=1) / units, gap, units, tail)
        return mean - low, min(high, 1) - mean

    def limits(tail: float) -> tuple[float, float]:
        (above_down, above_up), (below_down, below_up) = reaches(above, tail), reaches(below, tail)
        down, up = (
            math.sqrt(x**2 + y**2 - 2 * correlation * x * y)
            for x, y in ((above_down, below_up), (above_up, below_down))
        )
        return max(value - down, -1.0), min(value + up, 1.0)

    def clearance(log_tail: float) -> float:
        low, high = limits(math.exp(log_tail))
        return max(low, -high)

    p_value = 2 * math.exp(bisect(clearance, -100, math.log(0.5))) if value else 1.0
    return Difference(value, *limits(TAIL), p_value, units)


def jackknifed(value: float, first: np.ndarray, second: np.ndarray) -> Difference:
    """From both statistics with each unit left out."""
    return Difference.of(value, float(jackknife_error(first - second)), len(first))


def bootstrapped(
    statistic: Callable[..., np.ndarray], first: np.ndarray, second: np.ndarray
) -> Difference:
    """For a statistic of (units, users) that has no jackknife, such as a median.

    Whole units are drawn again, the same for both sides, and the spread is the standard error.
    """
    count, rng = min(len(first), len(second)), np.random.default_rng(0)
    draws = (rng.integers(count, size=count) for _ in range(_RESAMPLES))
    differences = [statistic(first[chosen]) - statistic(second[chosen]) for chosen in draws]
    value = statistic(first[:count]) - statistic(second[:count])
    return Difference.of(float(value), float(np.std(differences, ddof=1)), count)
