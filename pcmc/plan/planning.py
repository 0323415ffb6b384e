"""Expand a config into simulations. No later stage sees the whole config."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pcmc.config.schema import Config
from pcmc.config.validation import changed
from pcmc.estimators.interface import Estimator
from pcmc.files.arrays import Found
from pcmc.methods import own
from pcmc.methods.base import Need, Setup
from pcmc.methods.registry import METHODS, prepare
from pcmc.plan import checks
from pcmc.plan.identity import identify, identify_experiment
from pcmc.plan.points import points
from pcmc.plan.rates import plan_rates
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
    def read(reader: Callable[..., Found], *arguments: Any) -> Found:
        return reader(*arguments)

    @functools.cache
    def load(name: str, settings: str) -> own.Loaded:
        return own.load(name, json.loads(settings), estimators.get(name))

    scenes, simulations = [], []
    for (value, grid), point in points(config):
        checks.check_tables(point)
        sources = Sources(point.layout, point.channels, point.system, read)
        checks.check_sources(point, sources)
        point = changed(point, sources.sizes)
        scene = _scene(point, sources)
        kinds = [
            METHODS.get(name) or load(name, json.dumps(point.estimators[name]))
            for name in config.methods
        ]
        checks.check_sizes(point, scene)
        methods = prepare(kinds, _setup(point, scene), _lacking(scene))
        checks.check_scene(point, scene)
        scenes.append(scene)
        simulations += [
            Simulation(
                method,
                scene,
                config.sweep.axis,
                value,
                grid,
                identify(point, scene, method),
                point.realizations,
                point.stop,
                point.scores,
                point.attack,
                plan_rates(point.rate, scene, method),
                Batching(point.batch_size, point.vectorize),
            )
            for method in methods
        ]
        if len(scenes) == 1:
            first, resolved = point, changed(config, sources.sizes).model_dump(mode="json")
    from_files = {key for scene in scenes for key in scene.sources.sizes}
    identity = identify_experiment(first, scenes[0].sources.digest, from_files)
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
        moderate_snr=scene.is_correlated and scene.has_moderate_snr,
    )


def _lacking(scene: Scene) -> dict[Need, str]:
    sizes = scene.sizes
    if (given := scene.sources.pilots) is not None:
        shared = any(len(set(indices)) < sizes.users for indices in given)
        return {"own_pilots": "give each user its own in layout.pilots.file"} if shared else {}
    if sizes.pilot_slots >= sizes.users:
        return {}
    return {"own_pilots": f"raise system.tau_p from {sizes.pilot_slots} to {sizes.users}"}
