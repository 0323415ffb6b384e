"""Learn from simulated blocks what the readings say, then locate users in each view."""

from collections.abc import Mapping

import numpy as np

from pcmc.attack import locator
from pcmc.attack.area import Area
from pcmc.numerics.draws import key_from

VIEWS = ("per_ap", "sum", "with_detection")
_BLOCKS_AT_ONCE = 25
_Arrays = Mapping[str, np.ndarray]


class Attacker:
    """`granted` is the view that the method is entitled to, or None if its messages are unknown."""

    def __init__(
        self, area: Area, granted: str | None, readings: _Arrays, users: np.ndarray, seed: int
    ) -> None:
        self._area, self._granted = area, granted
        grid = area.grid()
        self._locators = {}
        for view, seen in self._by_view(readings).items():
            cues = area.coverage if view == "sum" else area.distances_to_aps
            arrays = (seen, cues(users), users, grid, cues(grid))
            self._locators[view] = locator.train(
                key_from(0, np.uint32(seed)), *(x.astype(np.float32) for x in arrays)
            )

    def locate(self, readings: _Arrays, users: np.ndarray) -> dict[str, np.ndarray]:
        """True positions, and estimated ones by view."""
        found = {"true": users}
        if self._granted:
            # A CPU that hears nothing does best to name the centre of the area.
            found |= dict.fromkeys(VIEWS, np.broadcast_to(self._area.centre, users.shape))
        for view, seen in self._by_view(readings).items():
            shape = (-(-len(users) // _BLOCKS_AT_ONCE), _BLOCKS_AT_ONCE, *seen.shape[1:])
            parts = np.resize(seen.astype(np.float32), shape)
            guesses = [locator.locate(self._locators[view], part) for part in parts]
            found[view] = np.concatenate(guesses)[: len(users)]
        return found

    def _by_view(self, readings: _Arrays) -> _Arrays:
        detection, links = readings["detection"], readings.get("links")
        if links is None:
            return {"with_detection": detection}
        heard = [detection] if self._granted == "sum" else [detection, links]
        return {
            "per_ap": links,
            "sum": readings.get("sum", links.sum(1, keepdims=True)),
            "with_detection": np.concatenate(heard, axis=-1),
        }
