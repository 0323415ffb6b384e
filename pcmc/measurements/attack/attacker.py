"""Learn from simulated blocks what the readings say, then locate users in each view."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from pcmc.measurements.attack import locator
from pcmc.measurements.attack.area import Area, separation
from pcmc.measurements.attack.sums import peers
from pcmc.measurements.attack.views import FeatureGroup, groups_by_view, with_defaults
from pcmc.numerics.draws import key_from

_BLOCKS_AT_ONCE = 25
# Not 1, because sensors are not independent given the position.
_TEMPERATURES = (0.0, 0.3, 0.6, 1.0, 1.5)
# With few examples a network learns them by heart, so it stops after this many steps for each.
_STEPS_PER_EXAMPLE = 0.1

_Arrays = Mapping[str, np.ndarray]


class Attacker:
    """It is trained on `readings` of `users`, who must not be those that it is scored on."""

    def __init__(
        self,
        area: Area,
        granted: str | None,
        readings: _Arrays,
        users: np.ndarray,
        seed: int,
        known_users: int = 0,
    ) -> None:
        self._area, self._known, self._grid = area, known_users, area.grid()
        readings = with_defaults(readings, known_users)
        views = groups_by_view(set(readings), granted)
        rest = slice(locator.fitted_blocks(len(users)), None)
        held_out, truth = {name: x[rest] for name, x in readings.items()}, users[rest]
        self._locators: dict[FeatureGroup, locator.Locator] = {}
        evidence, alone = {}, {}
        for group in dict.fromkeys(each for groups in views.values() for each in groups):
            tried = []
            for trained in self._train(group, readings, users, seed):
                weighed = self._weigh(trained, group, held_out, truth)
                errors = [self._error(each * weighed, truth) for each in _TEMPERATURES]
                tried.append((min(errors), _TEMPERATURES[np.argmin(errors)], trained, weighed))
            _, alone[group], self._locators[group], evidence[group] = min(
                tried, key=lambda candidate: candidate[0]
            )
        self._temperatures = {
            view: self._balance({each: alone[each] for each in groups}, evidence, truth)
            for view, groups in views.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        """The cues are most of its size, and another host can work them out."""
        return {name: value for name, value in vars(self).items() if name != "_cues"}

    @functools.cached_property
    def _cues(self) -> dict[str, Any]:
        area, grid = self._area, self._grid
        return _single({"aps": area.distances_to_aps(grid), "coverage": area.coverage(grid)})

    def locate(self, readings: _Arrays, users: np.ndarray) -> dict[str, np.ndarray]:
        """True positions, and estimated ones by view. Only known users' positions are used."""
        readings, found = with_defaults(readings, self._known), list[dict[str, np.ndarray]]()
        for start in range(0, len(users), _BLOCKS_AT_ONCE):
            part = slice(start, start + _BLOCKS_AT_ONCE)
            seen = {name: x[part] for name, x in readings.items()}
            evidence = {
                group: self._weigh(trained, group, seen, users[part])
                for group, trained in self._locators.items()
            }
            # An attacker that hears nothing does best to name the centre of the area.
            centre = np.broadcast_to(self._area.centre, users[part].shape)
            found.append(
                {
                    view: self._guess(_combined(weights, evidence)) if weights else centre
                    for view, weights in self._temperatures.items()
                }
            )
        return {"true": users} | jax.tree.map(lambda *parts: np.concatenate(parts), *found)

    def _train(
        self, group: FeatureGroup, readings: _Arrays, users: np.ndarray, seed: int
    ) -> list[locator.Locator]:
        sensors, area, steps = self._sensors(group, readings, users), self._area, locator.STEPS
        if sensors.places is None:
            cues = (area.coverage if group.sensors == "coverage" else area.distances_to_aps)(users)
        else:
            apart = separation(np.asarray(sensors.places), users[:, None], area.layout.wrap_m)
            cues = np.log(apart**2 + area.softening)
            steps = min(steps, int(_STEPS_PER_EXAMPLE * cues.size) + 1)
        key = key_from(0, np.uint32(seed))
        return [
            jax.device_get(
                locator.train(key, sensors.readings, _single(cues), np.float32(pooling), steps)
            )
            for pooling in (0, 1)
        ]

    def _sensors(
        self, group: FeatureGroup, readings: _Arrays, users: np.ndarray
    ) -> locator.Sensors:
        joined = np.concatenate([readings[name] for name in group.names], axis=-1)
        places = users[:, peers(users.shape[1], self._known)] if group.sensors == "peers" else None
        return locator.Sensors(_single(joined), _single(places))

    def _weigh(
        self, trained: locator.Locator, group: FeatureGroup, readings: _Arrays, users: np.ndarray
    ) -> np.ndarray:
        area = self._area
        ground = locator.SearchGrid(
            grid=_single(self._grid),
            cues=self._cues.get(group.sensors),
            wrap=_single(area.layout.wrap_m or 0),
            softening=_single(area.softening),
        )
        sensors = self._sensors(group, readings, users)
        return _in_parts(lambda part: locator.weigh(trained, part, ground), sensors)

    def _guess(self, evidence: np.ndarray) -> np.ndarray:
        return _in_parts(lambda part: locator.locate(part, _single(self._grid)), evidence)

    def _error(self, evidence: np.ndarray, truth: np.ndarray) -> float:
        return float(np.log(np.linalg.norm(self._guess(evidence) - truth, axis=-1) + 1).mean())

    def _balance(
        self,
        weights: dict[FeatureGroup, float],
        evidence: dict[FeatureGroup, np.ndarray],
        truth: np.ndarray,
    ) -> dict[FeatureGroup, float]:
        """Sources repeat one another, so each one's temperature is chosen again beside the rest."""
        for group in reversed(weights) if len(weights) > 1 else ():
            candidates = [weights | {group: each} for each in _TEMPERATURES]
            weights = min(
                candidates, key=lambda each: self._error(_combined(each, evidence), truth)
            )
        return weights


def _combined(weights: dict[FeatureGroup, float], evidence: dict[FeatureGroup, np.ndarray]) -> Any:
    return sum(weight * evidence[group] for group, weight in weights.items())


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, np.float32), tree)


def _in_parts(function: Any, blocks: Any) -> np.ndarray:
    """On parts of one size, so that any number of blocks shares one compilation."""
    count = len(jax.tree.leaves(blocks)[0])
    parts = np.resize(np.arange(count), (-(-count // _BLOCKS_AT_ONCE), _BLOCKS_AT_ONCE))
    results = [function(jax.tree.map(lambda x, part=part: x[part], blocks)) for part in parts]
    return np.concatenate(results)[:count]
