"""Expand a config into simulations. No later stage sees the whole config."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmc.config.schema import Config
from pcmc.config.validation import changed
from pcmc.estimators.interface import Estimator
from pcmc.methods import own
from pcmc.methods.base import Need, Setup
from pcmc.methods.registry import METHODS, prepare
from pcmc.plan import checks
from pcmc.plan.identity import identify, identify_experiment
from pcmc.plan.points import points
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Batching, Simulation
from pcmc.plan.sources import Sources


@dataclass(frozen=True)
class Plan:
    scenes: list[Scene]
    simulations: list[Simulation]
    # What must match for a results folder to be continued.
    identity: dict[str, Any]
    # The config with the sizes that its files set, for run.json.
    resolved: dict[str, Any]


def make_plan(config: Config, estimators: Mapping[str, Estimator]) -> Plan:
    checks.check_names(config)

    @functools.cache
    def read(reader: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        return reader(*arguments)

    @functools.cache
    def load(name: str, settings: str) -> own.Loaded:
        return own.load(name, json.loads(settings), estimators.get(name))

    scenes, simulations = [], []
    for value, point in points(config):
        checks.check_tables(point)
        sources = Sources(point.layout, point.channels, point.system.num_antennas, read)
        checks.check_sources(point, sources)
        point = changed(point, sources.sizes)
        scene = _scene(point, sources)
        kinds = [
            METHODS.get(name) or load(name, json.dumps(point.estimators[name]))
            for name in config.methods
        ]
        methods = prepare(kinds, _setup(point, scene), _lacking(scene))
        checks.check_scene(point, scene)
        scenes.append(scene)
        simulations += [
            Simulation(
                method,
                scene,
                config.sweep.axis,
                value,
                identify(point, scene, method),
                point.realizations,
                point.stop,
                point.scores,
                point.attack,
                Batching(point.batch_size, point.vectorize),
            )
            for method in methods
        ]
        if len(scenes) == 1:
            identity = identify_experiment(point, sources.digest)
            resolved = changed(config, sources.sizes).model_dump(mode="json")
    return Plan(scenes, simulations, identity, resolved)


def _scene(point: Config, sources: Sources) -> Scene:
    sections = (point.system, point.layout, point.fading, point.knowledge)
    return Scene(*sections, sources, point.channels.gain_db, point.seed, point.precision)


def _setup(point: Config, scene: Scene) -> Setup:
    return Setup(
        scene.sizes,
        scene.shapes(),
        point.privacy,
        point.fw,
        point.vote,
        point.eigensolver,
        unit=point.system.noise_watts**0.5,
        feedback=point.feedback,
        detection=point.detection,
        fronthaul=point.fronthaul,
    )


def _lacking(scene: Scene) -> dict[Need, str]:
    sizes = scene.sizes
    if sizes.pilot_slots >= sizes.users:
        return {}
    return {"own_pilots": f"raise system.tau_p from {sizes.pilot_slots} to {sizes.users}"}
