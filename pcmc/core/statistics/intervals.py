"""Confidence limits that need no running state: for shares, quantiles and standard errors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

TAIL = 0.025


class Interval(NamedTuple):
    """A value and its 95% confidence interval."""

    value: float
    low: float
    high: float


def student_reach(error: float, units: int) -> float:
    """The half-width of Student's interval, for a standard error from so many units."""
    return float(special.stdtrit(units - 1, 1 - TAIL)) * error


def student_interval(value: float, error: float, units: int) -> Interval:
    """Student's interval for a value that cannot be negative."""
    reach = student_reach(error, units)
    return Interval(value, max(value - reach, 0.0), value + reach)


def jackknife_error(jackknife_values: np.ndarray) -> np.ndarray:
    """The standard error of a statistic, from its values with each group left out (first axis)."""
    return np.sqrt((len(jackknife_values) - 1) * jackknife_values.var(0))


def gamma_limits(
    mean: float, variance: float, gap: float, units: int, tail: float = TAIL
) -> tuple[float, float]:
    """Limits on the mean of skewed, non-negative values, after Fay and Feuer (1997).

    Each is a quantile of a gamma law with that mean and `variance` of the mean. The upper one
    allows for one more unit that lies `gap` above the mean. Few units widen both, as Student's do.
    """
    tail = float(special.ndtr(special.stdtrit(units - 1, tail)))
    low = mean
    if variance > 0:
        low = special.gammaincinv(mean**2 / variance, tail) * variance / mean
    mean, variance = mean + gap / units, variance + (gap / units) ** 2
    high = mean
    if variance > 0:
        high = special.gammainccinv(mean**2 / variance, tail) * variance / mean
    return float(low), float(high)


def share_limits(shares: np.ndarray, counts: np.ndarray, tail: float = TAIL) -> tuple[float, float]:
    """95% limits on the mean of a share from 0 to 1, of which each value was seen `counts` times.

    They allow for a kind of unit that the run has not met, and that fails or succeeds entirely.
    So they never fall as errors are added. For shares of 0 or 1 they are Clopper and Pearson's.
    """
    return 0.0 - _upper_limit(-shares, counts, 0.0, tail), _upper_limit(shares, counts, 1.0, tail)


def _upper_limit(values: np.ndarray, counts: np.ndarray, most: float, tail: float) -> float:
    """The upper quantile of a mean with flat Dirichlet weights on the values and on `most`.

    Its tail is a saddlepoint approximation, which moves a limit by up to 3%.
    """
    gaps, weights = np.append(most - values, 0.0), np.append(counts, 1.0)
    if not gaps.any():
        return most

    def candidate(log_offset: float) -> tuple[float, float]:
        """A distance below `most`, and the chance that the weighted mean is nearer than that."""
        offset = math.exp(log_offset) * gaps.max()
        tilted = weights / (offset + gaps)
        distance = float(tilted @ gaps / tilted.sum())
        shifts = (distance - gaps) / (offset + distance)
        root = math.sqrt(max(2 * weights @ np.log((offset + gaps) / (offset + distance)), 1e-12))
        spread = math.sqrt(weights @ (shifts * (offset + distance) / (offset + gaps)) ** 2)
        return distance, float(special.ndtr(-root - math.log(spread / root) / root))

    highest = math.log(4 * math.sqrt(weights.sum()))
    log_offset = bisect(lambda x: candidate(x)[1] - tail, -60, highest)
    return most - candidate(log_offset)[0]


def hoeffding_bound(mean: float, trials: int) -> float:
    """A 95% upper bound on the expected mean of independent shares, whatever their distributions.

    It is the largest p with trials·KL(mean ‖ p) ≤ ln 20, by Hoeffding's inequality.
    """

    def excess(p: float) -> float:
        divergence = special.rel_entr(mean, p) + special.rel_entr(1 - mean, 1 - p)
        return float(trials * divergence - math.log(20))

    return bisect(excess, mean, 1.0)


def binomial_bound(events: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Clopper and Pearson's one-sided 95% upper bound on the chance of an event."""
    bound = special.betaincinv(events + 1, np.maximum(trials - events, 1), 0.95)
    return np.where(events < trials, bound, 1.0)


def quantile_interval(values: np.ndarray, level: float = 0.5) -> Interval:
    """A quantile of non-negative (units, users), with independent rows, between order statistics.

    Users of one unit may be alike, so the ranks are those for an effective sample size. Where too
    few values lie beyond the quantile to bound it, the limit is zero or infinite.
    """
    quantile = float(np.quantile(values, level))
    if len(values) == 1:
        return Interval(quantile, 0.0, math.inf)
    size = _effective_size(values, level)
    ordered = np.sort(values, axis=None)
    low, high = _safe_rank(size, level, values.size), _safe_rank(size, 1 - level, values.size)
    return Interval(
        quantile,
        min(float(ordered[low - 1]), quantile) if low else 0.0,
        max(float(ordered[-high]), quantile) if high else math.inf,
    )


def units_for_lower_limit(values: np.ndarray, level: float) -> int:
    """About how many rows like these it takes for that quantile to have a limit above zero."""
    needed = math.log(TAIL) / math.log1p(-level)
    return max(math.ceil(len(values) * needed / _effective_size(values, level)), len(values) + 1)


def _effective_size(values: np.ndarray, level: float) -> float:
    # A far quantile has too few values beyond it to show how alike they are; the median has more.
    effects = (_design_effect(values <= cut) for cut in np.quantile(values, [level, 0.5]))
    shrink = (special.ndtri(1 - TAIL) / student_reach(1, len(values))) ** 2
    return values.size / min(max(1.0, max(effects) / shrink), values.shape[1])


def _design_effect(flags: np.ndarray) -> float:
    """The variance of a share of (units, users), over that if all were independent."""
    share = flags.mean()
    if share in (0, 1):
        return 1.0
    return float(flags.mean(1).var(ddof=1) * flags.shape[1] / (share * (1 - share)))


def _safe_rank(size: float, level: float, count: int) -> int:
    """The highest rank among `count` values that is surely below the quantile; 0 if none is."""

    def excess(rank: float) -> float:
        return float(1 - special.betainc(rank, size - rank + 1, level) - TAIL)

    if excess(1) > 0:
        return 0
    return int(bisect(excess, 1, size) * count / size)


def bisect(rising: Callable[[float], float], low: float, high: float) -> float:
    """The zero of a rising function. SciPy's solvers would add a third of a second of imports."""
    for _ in range(45):
        middle = (low + high) / 2
        if rising(middle) < 0:
            low = middle
        else:
            high = middle
    return high
