"""Means and 95% intervals over realizations, in memory that does not grow with their number."""

import collections
import math

import numpy as np

from pcmc.core.statistics.intervals import TAIL, Interval, gamma_limits, share_limits, student_reach

_FEWEST_UNITS, _WIDEST_ERROR = 10, 0.2
_FEW_UNITS = 3


class RunningMean:
    """The mean of a score, and its spread between independent units.

    Realization i lies on layout i mod `layouts`; with several, a unit is a layout. With `run`
    above 1, a unit is that many consecutive values. Otherwise it is one realization.
    """

    def __init__(self, layouts: int = 1, run: int = 1) -> None:
        self.count = 0
        self._run, self._unfinished_run = run, np.zeros(0)
        self._runs = type(self)() if run > 1 else None
        self._totals = np.zeros(layouts)
        self._squares = 0.0
        self._largest = 0.0

    @property
    def mean(self) -> float:
        return float(self._totals.sum() / self.count)

    def add(self, values: np.ndarray) -> None:
        values = values.astype(float)
        if self._runs:
            joined = np.concatenate([self._unfinished_run, values])
            whole, self._unfinished_run = np.split(joined, [len(joined) // self._run * self._run])
            if len(whole):
                self._runs.add(whole.reshape(-1, self._run).mean(1))
        # Chan's update: no difference of large sums.
        shift = values.mean() - self.mean if self.count else 0.0
        weight = self.count * len(values) / (self.count + len(values))
        self._squares += len(values) * values.var() + weight * shift**2
        layouts = len(self._totals)
        if layouts == 1:
            self._totals += values.sum()
        else:
            np.add.at(self._totals, (self.count + np.arange(len(values))) % layouts, values)
        self.count += len(values)
        self._largest = max(self._largest, float(values.max()))

    def layout_means(self) -> np.ndarray:
        """The mean on each layout that has a realization so far."""
        return self._totals[: self.count] / self._sizes[: self.count]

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
        return self._largest if len(self._totals) == 1 else float(self.layout_means().max())

    @property
    def _sizes(self) -> np.ndarray:
        layouts = len(self._totals)
        return self.count // layouts + (np.arange(layouts) < self.count % layouts)

    def tail_interval(self) -> Interval:
        """The interval for a score with a heavy upper tail, which a short run tends to miss.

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
        reach = student_reach(math.sqrt(squares / units / (units + 1)), units + 1)
        return Interval(mean, low, max(high, more * math.exp(reach / more)))

    def is_unsettled(self) -> bool:
        """Whether there are too few units, or too wide a spread, for any interval to be trusted."""
        units, variance = self.units_and_variance()
        return units < _FEWEST_UNITS or variance > (_WIDEST_ERROR * self.mean) ** 2

    def plain_interval(self) -> Interval:
        """Student's interval, for a score of either sign."""
        units, variance = self.units_and_variance()
        reach = student_reach(math.sqrt(variance), units) if units > 1 else math.inf
        return Interval(self.mean, self.mean - reach, self.mean + reach)

    def positive_interval(self) -> Interval:
        """Student's interval on the logarithm of the mean, so that it stays positive."""
        units, variance = self.units_and_variance()
        return _log_interval(self.mean, math.sqrt(variance), units)


class RunningShare(RunningMean):
    """The mean of an error rate. It takes few distinct values, so each can be counted."""

    def __init__(self, layouts: int = 1, run: int = 1) -> None:
        super().__init__(layouts, run)
        self._seen: collections.Counter[float] = collections.Counter()

    def add(self, values: np.ndarray) -> None:
        super().add(values)
        shares, counts = np.unique(values.astype(float), return_counts=True)
        self._seen.update(dict(zip(shares.tolist(), counts.tolist(), strict=True)))

    def interval(self, tail: float = TAIL) -> Interval:
        """An ordinary interval, which trusts the run to have met the typical units.

        Where all units are alike, as with no error, only the worst case says anything.
        """
        shares, _ = self._units()
        if len(shares) < 2 or np.ptp(shares) < 1e-6 * shares[-1]:
            return self.worst_case_interval(tail)
        mean, (units, variance) = self.mean, self.units_and_variance()
        if mean <= 0.5:
            low, high = gamma_limits(mean, variance, shares[-1] - mean, units, tail)
        else:
            # It is then the successes that are rare.
            fewest, most = gamma_limits(1 - mean, variance, mean - shares[0], units, tail)
            low, high = 1 - most, 1 - fewest
        return Interval(mean, max(low, 0.0), min(high, 1.0))

    def worst_case_interval(self, tail: float = TAIL) -> Interval:
        """It allows for a kind of unit that the run has not met, and that fails entirely."""
        low, high = share_limits(*self._units(), tail)
        return Interval(self.mean, min(low, self.mean), max(high, self.mean))

    def rests_on_few_units(self) -> bool:
        """Whether a few units have most of the errors, so that worse ones may well be unmet."""
        shares, counts = self._units()
        worst = np.repeat(shares, np.minimum(counts, _FEW_UNITS).astype(int))[-_FEW_UNITS:]
        return bool(worst.sum() > shares @ counts / 2)

    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """The units' distinct shares in rising order, and how many have each."""
        if len(self._totals) > 1:
            return np.unique(self.layout_means(), return_counts=True)
        seen = self._runs._seen if isinstance(self._runs, RunningShare) else self._seen
        shares, counts = np.array(sorted(seen.items())).reshape(-1, 2).T
        return shares, counts


def ratio_interval(top: RunningMean, bottom: RunningMean, both: RunningMean) -> Interval:
    """One mean over another, by the delta method. `both` has their sums, for the covariance."""
    (units, upper), (_, lower), (_, joint) = (x.units_and_variance() for x in (top, bottom, both))
    ratio = top.mean / bottom.mean
    variance = max(upper - ratio * (joint - upper - lower) + ratio**2 * lower, 0)
    return _log_interval(ratio, math.sqrt(variance) / bottom.mean, units)


def _log_interval(value: float, error: float, units: int) -> Interval:
    if units == 1:
        return Interval(value, 0.0, math.inf)
    if value == 0:
        return Interval(value, 0.0, 0.0)
    reach = student_reach(error, units) / value
    return Interval(value, value * math.exp(-reach), value * math.exp(reach))
