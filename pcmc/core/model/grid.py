"""The grid of subcarriers and OFDM symbols on which a block's slots lie."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Grid:
    """Position p is subcarrier p mod S of OFDM symbol p div S.

    The radio works in the order of positions. Methods see slots: the pilots, and then the payload.
    """

    subcarriers: int
    pilot_slots: int
    data_slots: int
    # The pilots are spread in this many groups of neighbouring positions. None puts them first.
    groups: int | None = None

    @property
    def slots(self) -> int:
        return self.pilot_slots + self.data_slots

    @functools.cached_property
    def positions(self) -> np.ndarray:
        """The position of each slot."""
        if self.groups is None:
            return np.arange(self.slots)
        pilots = self._spread_pilots(self.groups)
        return np.concatenate([pilots, np.setdiff1d(np.arange(self.slots), pilots)])

    @property
    def times(self) -> np.ndarray:
        """The OFDM symbol of each slot."""
        return self.positions // self.subcarriers

    def by_slot(self, values: Array) -> Array:
        """Reorder a last axis of positions."""
        return values if self.groups is None else values[..., self.positions]

    def by_position(self, values: Array) -> Array:
        """Reorder a last axis of slots."""
        return values if self.groups is None else values[..., np.argsort(self.positions)]

    def _spread_pilots(self, groups: int) -> np.ndarray:
        """Each group lies in its own share of the block, far in frequency from the next."""
        length = self.pilot_slots // groups
        edges = np.arange(groups + 1) * self.slots // groups
        # Steps of the golden ratio give an order in which neighbours are far apart.
        ranks = np.argsort(np.argsort(np.arange(groups) * _GOLDEN_RATIO % 1))
        shares = ranks / (groups - 1) if groups > 1 else np.array([0.5])
        wanted_subcarriers = np.round(shares * max(self.subcarriers - length, 0))
        starts = []
        for first, end, subcarrier in zip(edges, edges[1:], wanted_subcarriers, strict=False):
            possible = np.arange(first, end - length + 1)
            off_subcarrier = abs(possible % self.subcarriers - subcarrier)
            off_centre = abs(possible - possible.mean())
            starts.append(possible[np.lexsort((off_centre, off_subcarrier))[0]])
        return (np.array(starts)[:, None] + np.arange(length)).ravel()


def with_slots(links: Array) -> Array:
    """A channel or its like, (aps, antennas, users), with a last axis of slots, if only of one."""
    return links if links.ndim == 4 else links[..., None]


def in_slots(links: Array, slots: Any) -> Array:
    """A channel or its like in some slots. One without an axis of slots holds in all."""
    return links[..., slots] if links.ndim == 4 else links
