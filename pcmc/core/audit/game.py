"""A lower bound on ε, from how well an observer tells two neighbouring blocks apart.

Any test of an (ε, δ)-private method has hits ≤ e^ε·false alarms + δ. The test is chosen on runs
of its own, and its two rates get Clopper-Pearson limits (Jagielski, Ullman and Oprea, 2020).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pcmc.core.audit.probe import ApBlock, Outputs, Pair, Probe

_LEARNING_KEYS = 48


class Tally(NamedTuple):
    """How often the test named one block: when it was that block, and when it was the other."""

    hits: Any
    false_alarms: Any
    trials: int

    def epsilon(self, delta: float, confidence: float) -> Any:
        """The ε that these counts exceed with this confidence; 0 if they show nothing."""

        def upper_limit(count: Any) -> Any:
            rest = np.maximum(self.trials - count, 1)
            limit = special.betainccinv(count + 1, rest, (1 - confidence) / 2)
            return np.where(count < self.trials, limit, 1)

        power = 1 - upper_limit(self.trials - self.hits) - delta
        return np.log(np.maximum(power / upper_limit(self.false_alarms), 1))


def play(probe: Probe, pair: Pair, trials: int, delta: float, confidence: float) -> Tally:
    """The best linear test's counts, over so many fresh runs on each block."""
    weights = _discriminants(probe, pair)

    def scores(block: ApBlock, count: int) -> np.ndarray:
        runs = (_features(probe, probe.run(key, block)) for key in probe.fresh_keys(count))
        return np.array([[x @ w for x, w in zip(run, weights, strict=True)] for run in runs]).T

    first, second = (scores(block, trials // 2) for block in pair)
    tests = []
    for feature in range(len(weights)):
        # A test may name either block.
        for sign, named, other in ((1, second, first), (-1, first, second)):
            found = _threshold(sign * named[feature], sign * other[feature], delta, confidence)
            tests.append((*found, feature, sign))
    _, threshold, feature, sign = max(tests)
    counts = [int(np.sum(sign * scores(block, trials)[feature] >= threshold)) for block in pair]
    false_alarms, hits = counts[::sign]
    return Tally(hits, false_alarms, trials)


def _features(probe: Probe, seen: Outputs) -> list[np.ndarray]:
    """Each thing that the guarantee's observer sees, as a vector."""
    features = [seen.estimates, *seen.public]
    if seen.traffic:
        sent = seen.traffic.total if probe.claim.view == "sum" else seen.traffic.target
        # Noise that is used again cancels between rounds.
        features += [sent, np.diff(sent, axis=0)]
    return [np.nan_to_num(x, posinf=0, neginf=0).ravel() for x in features]


def _discriminants(probe: Probe, pair: Pair) -> list[np.ndarray]:
    """Each entry's shift over its variance. Both blocks take the same keys, so noise cancels."""
    keys = probe.fresh_keys(_LEARNING_KEYS)
    first, second = ([_features(probe, probe.run(key, block)) for key in keys] for block in pair)
    weights = []
    for feature in range(len(first[0])):
        one, other = (np.array([run[feature] for run in runs]) for runs in (first, second))
        shift, variance = np.mean(other - one, axis=0), one.var(0) + other.var(0)
        variance += 1e-6 * shift**2
        weights.append(shift / np.where(variance > 0, variance, 1))
    return weights


def _threshold(
    named: np.ndarray, other: np.ndarray, delta: float, confidence: float
) -> tuple[float, float]:
    """The best bound that any threshold gives on these scores, and that threshold."""
    levels = np.unique(np.concatenate([named, other]))
    thresholds = np.append(levels[0], (levels[1:] + levels[:-1]) / 2)
    hits, alarms = (np.sum(x >= thresholds[:, None], axis=1) for x in (named, other))
    bounds = Tally(hits, alarms, len(named)).epsilon(delta, confidence)
    return float(bounds.max()), float(thresholds[bounds.argmax()])
