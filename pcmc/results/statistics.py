"""Means and 95% intervals over realizations, in memory that does not grow with their number."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class RunningMean:
    """Realization i lies on layout i mod `layouts`. With several, a layout is the unit sampled."""

    def __init__(self, layouts: int = 1) -> None:
        self.count = 0
        self._totals = np.zeros(layouts)
        self._squares = 0.0

    @property
    def mean(self) -> float:
        return float(self._totals.sum() / self.count)

    def add(self, values: np.ndarray) -> None:
        values = values.astype(float)
        # Chan's update: no difference of large sums.
        shift = values.mean() - self.mean if self.count else 0.0
        weight = self.count * len(values) / (self.count + len(values))
        self._squares += len(values) * values.var() + weight * shift**2
        np.add.at(self._totals, (self.count + np.arange(len(values))) % len(self._totals), values)
        self.count += len(values)

    def _units_and_variance(self) -> tuple[int, float]:
        """How many independent units there are, and the variance of the mean."""
        layouts = len(self._totals)
        if layouts == 1:
            units, squares = self.count, self._squares
        else:
            units = min(layouts, self.count)
            sizes = self.count // layouts + (np.arange(layouts) < self.count % layouts)
            squares = float(np.sum((self._totals - sizes * self.mean) ** 2))
        return units, squares * units / (units - 1) / self.count**2 if units > 1 else math.inf

    def positive_interval(self) -> Interval:
        """Student's interval on the logarithm of the mean, so that it stays positive."""
        units, variance = self._units_and_variance()
        if units == 1 or self.mean == 0:
            return Interval(self.mean, 0.0, math.inf if units == 1 else 0.0)
        reach = float(special.stdtrit(units - 1, 0.975)) * math.sqrt(variance) / self.mean
        return Interval(self.mean, self.mean * math.exp(-reach), self.mean * math.exp(reach))

    def rate_interval(self, trials_each: int) -> Interval:
        """Clopper and Pearson's interval at the effective number of trials (Korn and Graubard).

        With no errors, any number of symbols might still fail together, so the bound is on the
        chance that a unit has an error at all.
        """
        units, variance = self._units_and_variance()
        rate, trials = self.mean, self.count * trials_each
        if rate in (0, 1) or units == 1:
            bound = 1 - 0.05 ** (1 / units) if rate in (0, 1) else 1.0
            return Interval(rate, 0.0, bound) if rate < 1 else Interval(rate, 1 - bound, 1.0)
        effective = min(rate * (1 - rate) / variance if variance else math.inf, trials)
        effective *= (special.ndtri(0.975) / special.stdtrit(units - 1, 0.975)) ** 2
        errors, correct = rate * effective, (1 - rate) * effective
        low = special.betaincinv(errors, correct + 1, 0.025)
        return Interval(rate, float(low), float(special.betaincinv(errors + 1, correct, 0.975)))


def median_interval(values: np.ndarray) -> Interval:
    """Woodruff's interval for the median of (realizations, users), with rows independent."""
    median = float(np.median(values))
    if len(values) == 1:
        return Interval(median, 0.0, math.inf)
    below = (values <= median).mean(1)
    reach = special.stdtrit(len(values) - 1, 0.975) * below.std(ddof=1) / math.sqrt(len(values))
    low, high = np.quantile(values, np.clip([0.5 - reach, 0.5 + reach], 0, 1))
    return Interval(median, float(low), float(high))
