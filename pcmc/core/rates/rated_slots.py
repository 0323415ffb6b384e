"""Which data slots are rated where slots differ, and how their rates make the block's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from pcmc.core.model.grid import Grid

# Between two rated slots there are at most so many cycles of the Doppler shift; and at most this
# share of the distance to the nearer end of their run, where a rate falls fastest.
_MOST_CYCLES, _MOST_SHARE = 0.06, 0.6


class RatedSlots(NamedTuple):
    """Some of a block's slots, and the weights with which their rates give the mean of all."""

    slots: tuple[int, ...]
    weights: tuple[float, ...]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of values with a first axis of rated slots."""
        return np.tensordot(self.weights, values, 1)


@dataclass(frozen=True)
class InEachSlot:
    """A function of one slot's means, for means with a first axis of rated slots."""

    function: Callable[..., Any]

    def __call__(self, means: Mapping[str, Array], *shared: Any) -> Any:
        return jax.lax.map(lambda own: self.function(own, *shared), means)


def every_slot(slots: np.ndarray) -> RatedSlots:
    return RatedSlots(tuple(slots.tolist()), (1 / len(slots),) * len(slots))


def one_slot_a_symbol(slots: np.ndarray, grid: Grid) -> RatedSlots:
    """For a rate that is the same on all subcarriers."""
    _, firsts, counts = np.unique(grid.times[slots], return_index=True, return_counts=True)
    return RatedSlots(tuple(slots[firsts].tolist()), tuple((counts / len(slots)).tolist()))


def interpolated_slots(slots: np.ndarray, grid: Grid, doppler: float) -> RatedSlots:
    """For a rate that is smooth in time between the pilots: a cubic spline through each run."""
    from scipy.interpolate import CubicSpline

    runs = np.searchsorted(grid.times[: grid.pilot_slots], grid.times[slots])
    chosen, weights = [], []
    for run in (slots[runs == number] for number in np.unique(runs)):
        times = grid.times[run]
        nodes = _nodes(times, doppler)
        chosen += run[nodes].tolist()
        if len(nodes) == len(run):
            weights += [1.0] * len(run)
        else:
            weights += CubicSpline(times[nodes], np.eye(len(nodes)))(times).sum(0).tolist()
    return RatedSlots(tuple(chosen), tuple(weight / len(slots) for weight in weights))


def _nodes(times: np.ndarray, doppler: float) -> list[int]:
    """The places among `times` to rate, closer together towards both ends."""
    longest, first_half = _MOST_CYCLES / doppler if doppler else np.inf, [0]
    while True:
        here = times[first_half[-1]]
        step = min(_MOST_SHARE * (here - times[0] + 1), longest)
        following = max(first_half[-1] + 1, int(np.searchsorted(times, here + step, "right")) - 1)
        if following >= len(times) // 2:
            break
        first_half.append(following)
    return sorted({*first_half, len(times) // 2, *(len(times) - 1 - x for x in first_half)})
