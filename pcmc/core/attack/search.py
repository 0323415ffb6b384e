"""The built-in attackers: each weighs a grid of positions by every reading of a view."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.core.attack import locator, neural
from pcmc.core.attack.area import BLOCKS_AT_ONCE, Area, separation
from pcmc.core.attack.maps import Survey
from pcmc.core.attack.sums import peers
from pcmc.core.attack.views import FeatureGroup, groups_by_view, with_defaults
from pcmc.core.numerics.draws import key_from

# Not 1, because sensors are not independent given the position.
_TEMPERATURES = (0.0, 0.3, 0.6, 1.0, 1.5)
# With few examples a network learns them by heart, so it stops after this many steps for each.
_STEPS_PER_EXAMPLE = 0.1

_Arrays = Mapping[str, np.ndarray]


class _Expert(NamedTuple):
    """One attacker's network for one group of readings."""

    attacker: str
    group: FeatureGroup


class GridSearch:
    """It is trained on `readings` of `users`, who must not be those that it is scored on."""

    def __init__(
        self,
        attackers: Sequence[str],
        area: Area,
        granted: str | None,
        readings: _Arrays,
        users: np.ndarray,
        seed: int,
        known_users: int = 0,
        *,
        with_angles: bool = False,
    ) -> None:
        self._area, self._known, self._grid = area, known_users, area.grid()
        self._cues: dict[Any, Any] = {}
        readings, key = with_defaults(readings, known_users), key_from(0, np.uint32(seed))
        # A known user moves, so there is no map of it, and only its distance can be learned.
        panels = {
            (attacker, view): [
                _Expert("locator" if group.sensors == "peers" else attacker, group)
                for group in groups
            ]
            for attacker in attackers
            for view, groups in groups_by_view(set(readings), granted).items()
        }
        fitted = locator.fitted_blocks(len(users))
        held_out, truth = {name: x[fitted:] for name, x in readings.items()}, users[fitted:]
        survey = Survey(area, users[:fitted].reshape(-1, 2)) if "neural" in attackers else None
        self._trained: dict[_Expert, Any] = {}
        evidence, alone = {}, {}
        for expert in dict.fromkeys(each for panel in panels.values() for each in panel):
            sensors, tried = self._sensors(expert.group, readings, users), []
            if survey and expert.attacker == "neural":
                training = np.asarray(sensors.readings[:fitted]), users[:fitted]
                candidates: list[Any] = [
                    neural.train(key, area, survey, *training, with_angles=with_angles)
                ]
            else:
                candidates = self._train_locators(key, expert.group, sensors, users)
            for trained in candidates:
                weighed = self._weigh(expert, trained, held_out, truth)
                errors = [self._error(each * weighed, truth) for each in _TEMPERATURES]
                tried.append((min(errors), _TEMPERATURES[np.argmin(errors)], trained, weighed))
            _, alone[expert], self._trained[expert], evidence[expert] = min(
                tried, key=lambda candidate: candidate[0]
            )
        self._temperatures = {
            name: self._balance({each: alone[each] for each in panel}, evidence, truth)
            for name, panel in panels.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        """The cues are most of its size, and another host can work them out."""
        return vars(self) | {"_cues": {}}

    def __call__(self, readings: _Arrays, users: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """Estimated positions, by attacker and view. Only known users' positions are used."""
        readings, guesses = with_defaults(readings, self._known), []
        useful = {
            name: {expert: weight for expert, weight in weights.items() if weight}
            for name, weights in self._temperatures.items()
        }
        for start in range(0, len(users), BLOCKS_AT_ONCE):
            part = slice(start, start + BLOCKS_AT_ONCE)
            seen = {name: x[part] for name, x in readings.items()}
            evidence = {
                expert: self._weigh(expert, self._trained[expert], seen, users[part])
                for expert in {each for weights in useful.values() for each in weights}
            }
            # An attacker that hears nothing does best to name the centre of the area.
            centre = np.broadcast_to(self._area.centre, users[part].shape)
            guesses.append(
                {
                    name: self._guess(_combined(weights, evidence)) if weights else centre
                    for name, weights in useful.items()
                }
            )
        return {name: np.concatenate([each[name] for each in guesses]) for name in useful}

    def _train_locators(
        self, key: Any, group: FeatureGroup, sensors: locator.Sensors, users: np.ndarray
    ) -> list[locator.Locator]:
        area, steps = self._area, locator.STEPS
        if sensors.places is None:
            cues = self._cue_function(group)(users)
        else:
            apart = separation(np.asarray(sensors.places), users[:, None], area.wrap_m)
            cues = np.log(apart**2 + area.softening)
            steps = min(steps, int(_STEPS_PER_EXAMPLE * cues.size) + 1)
        return [
            jax.device_get(
                locator.train(key, sensors.readings, _single(cues), np.float32(pooling), steps)
            )
            for pooling in (0, 1)
        ]

    def _cue_function(self, group: FeatureGroup) -> Callable[[np.ndarray], np.ndarray]:
        return self._area.coverage if group.sensors == "coverage" else self._area.distances_to_aps

    def _sensors(
        self, group: FeatureGroup, readings: _Arrays, users: np.ndarray
    ) -> locator.Sensors:
        joined = np.concatenate([readings[name] for name in group.names], axis=-1)
        places = users[:, peers(users.shape[1], self._known)] if group.sensors == "peers" else None
        return locator.Sensors(_single(joined), _single(places))

    def _weigh(
        self, expert: _Expert, trained: Any, readings: _Arrays, users: np.ndarray
    ) -> np.ndarray:
        area, group, cues = self._area, expert.group, self._cues
        sensors = self._sensors(group, readings, users)
        if expert.attacker == "neural":
            if expert not in cues:
                cues[expert] = trained.cues(self._grid)
            return trained.weigh(sensors.readings, cues[expert])
        if group.sensors != "peers" and group.sensors not in cues:
            cues[group.sensors] = _single(self._cue_function(group)(self._grid))
        ground = locator.SearchGrid(
            grid=_single(self._grid),
            cues=cues.get(group.sensors),
            wrap=_single(area.wrap_m or 0),
            softening=_single(area.softening),
        )
        return _in_parts(lambda part: locator.weigh(trained, part, ground), sensors)

    def _guess(self, evidence: np.ndarray) -> np.ndarray:
        area, grid = self._area, _single(self._grid)
        wrap = area.wrap_m or 0
        guesses = _in_parts(lambda part: locator.locate(part, grid, _single(wrap)), evidence)
        return guesses - wrap * np.round((guesses - area.centre) / wrap) if wrap else guesses

    def _error(self, evidence: np.ndarray, truth: np.ndarray) -> float:
        return self._area.mean_log_error(self._guess(evidence), truth)

    def _balance(
        self, weights: dict[_Expert, float], evidence: dict[_Expert, np.ndarray], truth: np.ndarray
    ) -> dict[_Expert, float]:
        """Sources repeat one another, so each one's temperature is chosen again beside the rest."""
        for expert in reversed(weights) if len(weights) > 1 else ():
            candidates = [weights | {expert: each} for each in _TEMPERATURES]
            weights = min(
                candidates, key=lambda each: self._error(_combined(each, evidence), truth)
            )
        return weights


def _combined(weights: dict[_Expert, float], evidence: dict[_Expert, np.ndarray]) -> Any:
    return sum(weight * evidence[expert] for expert, weight in weights.items())


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, np.float32), tree)


def _in_parts(function: Any, blocks: Any) -> np.ndarray:
    """On parts of one size, so that any number of blocks shares one compilation."""
    count = len(jax.tree.leaves(blocks)[0])
    parts = np.resize(np.arange(count), (-(-count // BLOCKS_AT_ONCE), BLOCKS_AT_ONCE))
    results = [function(jax.tree.map(lambda x, part=part: x[part], blocks)) for part in parts]
    return np.concatenate(results)[:count]
