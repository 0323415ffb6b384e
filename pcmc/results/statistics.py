"""Means and 95% intervals over realizations, in memory that does not grow with their number."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_FEWEST_UNITS, _WIDEST_ERROR = 10, 0.2


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class RunningMean:
    """Realization i lies on layout i mod `layouts`. With several, a layout is the unit sampled.

    With a `run` above 1, that many consecutive values are one unit.
    """

    def __init__(self, layouts: int = 1, run: int = 1) -> None:
        self._run, self._runs, self._open = run, RunningMean() if run > 1 else None, np.zeros(0)
        self.count = 0
        self._totals = np.zeros(layouts)
        self._squares = 0.0
        self._largest = 0.0

    @property
    def mean(self) -> float:
        return float(self._totals.sum() / self.count)

    def add(self, values: np.ndarray) -> None:
        values = values.astype(float)
        if self._runs:
            joined = np.concatenate([self._open, values])
            whole, self._open = np.split(joined, [len(joined) // self._run * self._run])
            if len(whole):
                self._runs.add(whole.reshape(-1, self._run).mean(1))
        # Chan's update: no difference of large sums.
        shift = values.mean() - self.mean if self.count else 0.0
        weight = self.count * len(values) / (self.count + len(values))
        self._squares += len(values) * values.var() + weight * shift**2
        np.add.at(self._totals, (self.count + np.arange(len(values))) % len(self._totals), values)
        self.count += len(values)
        self._largest = max(self._largest, float(values.max()))

    def units_and_variance(self) -> tuple[int, float]:
        """How many independent units there are, and the variance of the mean."""
        if self._runs:
            return self._runs.units_and_variance() if self._runs.count else (1, math.inf)
        layouts = len(self._totals)
        if layouts == 1:
            units, squares = self.count, self._squares
        else:
            units = min(layouts, self.count)
            squares = float(np.sum((self._totals - self._sizes * self.mean) ** 2))
        return units, squares * units / (units - 1) / self.count**2 if units > 1 else math.inf

    def _largest_unit(self) -> float:
        if self._runs:
            return max(self._runs._largest_unit(), self.mean)
        layouts = len(self._totals)
        if layouts == 1:
            return self._largest
        return float(np.max(self._totals / np.maximum(self._sizes, 1)))

    @property
    def _sizes(self) -> np.ndarray:
        layouts = len(self._totals)
        return self.count // layouts + (np.arange(layouts) < self.count % layouts)

    def tail_interval(self) -> Interval:
        """For a score with a heavy upper tail, which a short run tends to miss.

        The upper limit is that of a run with one more unit: up to 2.5 times as far from the mean
        as the largest, and less where the scores hardly vary.
        """
        mean, low, high = self.positive_interval()
        units, variance = self.units_and_variance()
        if units == 1 or mean == 0:
            return Interval(mean, low, high)
        variation = math.sqrt(variance * units) / mean
        gap = (self._largest_unit() - mean) * min(2.5, 8 * variation)
        more = mean + gap / (units + 1)
        squares = variance * units * (units - 1) + gap**2 * units / (units + 1)
        reach = float(special.stdtrit(units, 0.975)) * math.sqrt(squares / units / (units + 1))
        return Interval(mean, low, max(high, more * math.exp(reach / more)))

    def is_unsettled(self) -> bool:
        """Whether there are too few units, or too wide a spread, for any interval to be trusted."""
        units, variance = self.units_and_variance()
        return units < _FEWEST_UNITS or variance > (_WIDEST_ERROR * self.mean) ** 2

    def positive_interval(self) -> Interval:
        """Student's interval on the logarithm of the mean, so that it stays positive."""
        units, variance = self.units_and_variance()
        if units == 1 or self.mean == 0:
            return Interval(self.mean, 0.0, math.inf if units == 1 else 0.0)
        reach = float(special.stdtrit(units - 1, 0.975)) * math.sqrt(variance) / self.mean
        return Interval(self.mean, self.mean * math.exp(-reach), self.mean * math.exp(reach))

    def rate_interval(self, trials_each: int) -> Interval:
        """Clopper and Pearson's interval at the effective number of trials (Korn and Graubard).

        With no errors, any number of symbols might still fail together, so the bound is on the
        chance that a unit has an error at all.
        """
        units, variance = self.units_and_variance()
        rate, trials = self.mean, self.count * trials_each
        if rate in (0, 1) or units == 1:
            bound = 1 - 0.05 ** (1 / units) if rate in (0, 1) else 1.0
            return Interval(rate, 0.0, bound) if rate < 1 else Interval(rate, 1 - bound, 1.0)
        effective = min(rate * (1 - rate) / variance if variance else math.inf, trials)
        effective *= (special.ndtri(0.975) / special.stdtrit(units - 1, 0.975)) ** 2
        errors, correct = rate * effective, (1 - rate) * effective
        low = special.betaincinv(errors, correct + 1, 0.025)
        return Interval(rate, float(low), float(special.betaincinv(errors + 1, correct, 0.975)))


def ratio_interval(top: RunningMean, bottom: RunningMean, both: RunningMean) -> Interval:
    """Of one mean over another, by the delta method. `both` has their sums, for the covariance."""
    (units, upper), (_, lower), (_, joint) = (x.units_and_variance() for x in (top, bottom, both))
    ratio = top.mean / bottom.mean
    if units == 1 or ratio == 0:
        return Interval(ratio, 0.0, math.inf if units == 1 else 0.0)
    variance = max(upper - ratio * (joint - upper - lower) + ratio**2 * lower, 0)
    reach = float(special.stdtrit(units - 1, 0.975)) * math.sqrt(variance) / top.mean
    return Interval(ratio, ratio * math.exp(-reach), ratio * math.exp(reach))


def student_interval(value: float, error: float, units: int) -> Interval:
    """For a value that cannot be negative, from its standard error."""
    reach = float(special.stdtrit(units - 1, 0.975)) * error
    return Interval(value, max(value - reach, 0.0), value + reach)


def quantile_interval(values: np.ndarray, level: float = 0.5) -> Interval:
    """Woodruff's interval for a quantile of (units, users), with rows independent."""
    quantile = float(np.quantile(values, level))
    if len(values) == 1:
        return Interval(quantile, 0.0, math.inf)
    below = (values <= quantile).mean(1)
    reach = special.stdtrit(len(values) - 1, 0.975) * below.std(ddof=1) / math.sqrt(len(values))
    low, high = np.quantile(values, np.clip([level - reach, level + reach], 0, 1))
    return Interval(quantile, float(low), float(high))
