"""Expand a config into cells, and refuse whatever cannot run before any of it does."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmc.config.keys import flatten, within
from pcmc.config.schema import Config
from pcmc.config.validation import changed, suggestion
from pcmc.engine import custom
from pcmc.engine.cell import Cell, abstract_trial
from pcmc.engine.scene import Scene
from pcmc.errors import InputError
from pcmc.estimators.interface import Estimator
from pcmc.estimators.registry import METHODS, Method

_SHARED = ("system", "layout", "fading", "channels", "seed", "precision", "scores")
_PER_METHOD = ("privacy", "knowledge", "fw", "vote", "eigensolver")
# The digest of the numbers stands for all of these.
_FILE_KEYS = (
    *("channels.file", "channels.variable", "channels.axes", "channels.trust_axes"),
    *("layout.file", "layout.variable", "layout.axes"),
    *("layout.ap_positions", "layout.user_positions"),
)
_MAX_EDGES = 2**26
_MAX_SNR_DB = 250


@dataclass(frozen=True)
class Plan:
    config: Config
    scenes: list[Scene]
    cells: list[Cell]
    # What must match for a results folder to be continued.
    identity: dict[str, Any]


def make_plan(config: Config, estimators: Mapping[str, Estimator]) -> Plan:
    _check_names(config)

    @functools.cache
    def read(reader: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        return reader(*arguments)

    @functools.cache
    def load(name: str, settings: str) -> Method:
        return custom.load_method(name, json.loads(settings), estimators.get(name))

    axis, scenes, cells = config.sweep.axis, [], []
    for value, point in _points(config):
        scene = Scene(point, read)
        if axis in scene.set_by_files:
            raise InputError(
                f"a file sets {axis}, so it cannot be swept; choose another sweep.axis"
            )
        _check_scene(scene)
        scenes.append(scene)
        for name in config.methods:
            if name in METHODS:
                method, code = METHODS[name], None
            else:
                method = load(name, json.dumps(point.estimators[name]))
                code = custom.fingerprint(name, method, abstract_trial(scene))
            depends = _settings(scene, (*_SHARED, *method.reads)) | {"method": name, "code": code}
            cells.append(Cell(name, method, scene, value, json.dumps(depends, sort_keys=True)))

    identity = _settings(scenes[0], (*_SHARED, *_PER_METHOD)) | {"sweep.axis": axis}
    identity.pop(axis or "", None)
    return Plan(changed(config, scenes[0].set_by_files), scenes, cells, identity)


def _settings(scene: Scene, sections: tuple[str, ...]) -> dict[str, Any]:
    flat = flatten(scene.config.model_dump(mode="json", exclude_defaults=True))
    chosen = {k: v for k, v in flat.items() if within(k, sections) and not within(k, _FILE_KEYS)}
    return chosen | {"files": scene.digest}


def _points(config: Config) -> list[tuple[float | None, Config]]:
    axis = config.sweep.axis
    if axis is None:
        return [(None, config)]
    sweepable = (*_SHARED, *_PER_METHOD, "estimators", "realizations", "batch_size", "stop")
    numeric = {
        key: value
        for key, value in flatten(config.model_dump()).items()
        if within(key, sweepable)
        and not within(key, _FILE_KEYS)
        and (value in (None, "auto") or type(value) in (int, float))
    }
    if axis not in numeric:
        raise InputError(
            f"sweep.axis={axis} is not a numeric setting{suggestion(axis, numeric)}; "
            "use a key such as privacy.epsilon or system.tau_d"
        )
    keep_whole = not isinstance(numeric[axis], float)
    values = [int(v) if keep_whole and v.is_integer() else v for v in config.sweep.values]
    return [(value, changed(config, {axis: value})) for value in values]


def _check_names(config: Config) -> None:
    known = [*METHODS, *config.estimators]
    for name in config.estimators:
        if name in METHODS:
            raise InputError(f"estimators.{name} hides a built-in method; give it another name")
    for name in config.methods:
        if name not in known:
            raise InputError(
                f"unknown method {name!r}{suggestion(name, known)}; choose from {', '.join(known)}"
            )
        if config.methods.count(name) > 1:
            raise InputError(f"methods lists {name} twice; list it once")


def _check_scene(scene: Scene) -> None:
    config, system = scene.config, scene.config.system
    built_in = {name: METHODS[name] for name in config.methods if name in METHODS}
    completing = [name for name, method in built_in.items() if method.completes]
    if completing and system.pilot_slots < system.num_users:
        raise InputError(
            f"{', '.join(completing)} cannot tell apart users that share a pilot (tau_p="
            f"{system.tau_p} < {system.num_users} users); raise system.tau_p, or use "
            "methods=[symbol_vote,local,pilot_lmmse,pilot_only,genie]"
        )
    links = system.num_aps * system.num_users
    sizes = {
        "APs × users × slots": links * system.slots,
        "APs × users × RF chains × slots": links * system.num_rf_chains * system.slots
        if {"local", "symbol_vote"} & built_in.keys() or config.scores.spectral_efficiency
        else 0,
        "APs × users² × antennas": links * system.num_users * system.num_antennas,
        "APs × (users × antennas)²": links * system.num_users * system.num_antennas**2
        if config.fading.needs_angles
        else 0,
        "APs × RF chains² × slots": system.num_aps * system.num_rf_chains**2 * system.slots,
    }
    for name, size in sizes.items():
        if size > _MAX_EDGES:
            raise InputError(f"{name} is {size:,}, past the limit of {_MAX_EDGES:,}; lower one")
    if config.scores.location and not (
        config.layout.redraw_users and config.layout.count == 1 and system.num_aps <= 1000
    ):
        raise InputError(
            "scores.location needs layout.redraw_users=true, layout.count=1 and at most 1000 APs; "
            "start from +experiment=location_attack"
        )
    strongest = scene.typical_snr.max()
    if not 10 ** (-_MAX_SNR_DB / 10) < strongest < 10 ** (_MAX_SNR_DB / 10):
        raise InputError(
            f"the strongest link's linear SNR, {strongest:.3g}, is outside ±{_MAX_SNR_DB} dB; "
            "check the gains and their units, system.power_dbm and system.noise_dbm"
        )
