"""The difference between two scores on shared draws."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pcmc.results.intervals import jackknife_error, student_reach
from pcmc.results.statistics import RunningMean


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


def jackknifed(value: float, first: np.ndarray, second: np.ndarray) -> Difference:
    """From both statistics with each unit left out."""
    return Difference.of(value, float(jackknife_error(first - second)), len(first))
