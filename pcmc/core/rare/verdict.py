"""What the repeats say together, and whether that can be believed."""

from typing import NamedTuple

import numpy as np

from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.intervals import TAIL, Interval, gamma_limits
from pcmc.core.statistics.running import RunningShare

FEWEST_REPEATS = 10
# Of repeats that count equally, as (Σx)²/Σx² measures them.
_FEWEST_EFFECTIVE = 5
# The chance, on each side, with which plain draws and an estimate that is right may seem to differ.
_TAIL = 0.002
# Of the moves that draw the method's own random numbers again, against the other moves.
_LEAST_REKEYED_ACCEPTANCE = 0.2


class Walks(NamedTuple):
    """The pilot walk, and the repeats so far."""

    pilot: Scores
    repeats: list[Scores]

    @property
    def blocks(self) -> int:
        return int(sum(walk["blocks"] for walk in [self.pilot, *self.repeats]))

    def estimates(self, name: str) -> np.ndarray:
        return np.array([repeat[name] for repeat in self.repeats])

    def interval(self, name: str, tail: float = TAIL) -> Interval:
        values = self.estimates(name)
        mean, variance = values.mean(), values.var(ddof=1) / len(values)
        low, high = gamma_limits(mean, variance, values.max() - mean, len(values), tail)
        return Interval(float(mean), low, min(high, 1.0))

    def agree(self) -> bool:
        both = (self.estimates(name) for name in ("block_error", "ber"))
        return all(x.sum() ** 2 > _FEWEST_EFFECTIVE * np.sum(x**2) for x in both)

    def is_narrower_than(self, share: float) -> bool:
        if len(self.repeats) < FEWEST_REPEATS or not self.agree():
            return False
        value, low, high = self.interval("block_error")
        return high - low <= share * value


def verdict(walks: Walks, plain_blocks: RunningShare, plain_bits: RunningShare) -> str | None:
    """Why no number should be given, and what may help; None if one can be."""
    if walks.pilot["levels"][-1] > 0:
        return "no error was reached; raise rare.max_blocks, or lower the power"
    if len(walks.repeats) < FEWEST_REPEATS:
        return f"fewer than {FEWEST_REPEATS} repeats fit; raise rare.max_blocks"
    moved, rekeyed = walks.estimates("accepted").sum(0).T
    if (rekeyed < _LEAST_REKEYED_ACCEPTANCE * moved).any():
        return "they depend on the method's own random numbers, which cannot be moved in steps"
    if not walks.agree():
        return "the repeats disagree; raise rare.max_blocks"
    for name, plain in (("block_error", plain_blocks), ("ber", plain_bits)):
        if not plain.count:
            continue
        estimate, lowest = walks.interval(name, _TAIL), plain.interval(_TAIL).low
        # Plain draws may well have missed the worst blocks.
        if estimate.high < lowest or estimate.low > plain.worst_case_interval(_TAIL).high:
            return "the estimate disagrees with the plain draws, which are the ones to trust"
    return None
