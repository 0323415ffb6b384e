"""Expand a config into simulations. No later stage sees the whole config."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmc.config.declaration import Setting
from pcmc.config.schema import Config
from pcmc.config.validation import changed
from pcmc.files.arrays import LoadedArray
from pcmc.fingerprints import CodeRecord, digest
from pcmc.methods.contract import Method, Need
from pcmc.methods.protocol import own_method
from pcmc.methods.registry import METHODS, check_methods, refuse_large
from pcmc.methods.setup import Setup
from pcmc.notices import Notice
from pcmc.plan import checks
from pcmc.plan.identity import identify, identify_experiment
from pcmc.plan.idle_keys import idle_key_warnings
from pcmc.plan.input_files import InputFiles, Reader
from pcmc.plan.points import points
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Batching, Measurement, Point, Simulation
from pcmc.plan.stages import plan_stages
from pcmc.plan.user_code import UserCode, check_pilots
from pcmc.wording import number_among

Kinds = Sequence[type[Measurement]]


@dataclass(frozen=True)
class Plan:
    """Everything that a sweep will compute."""

    scenes: list[Scene]
    simulations: list[Simulation]
    # What must match for a results folder to be continued.
    identity: dict[str, Any]
    # The config with the sizes that its files set, for run.json.
    resolved: dict[str, Any]
    user_code: list[CodeRecord]
    # Plugins that no key names at any point.
    unused: list[str]
    idle_key_warnings: list[Notice]


def added_settings(kinds: Kinds) -> tuple[Setting, ...]:
    """The config keys that the methods and these measurements bring."""
    owners: list[Any] = [*METHODS.values(), *kinds]
    return tuple(dict.fromkeys(setting for owner in owners for setting in owner.settings))


def make_plan(config: Config, kinds: Kinds, user_code: UserCode) -> Plan:
    checks.check_names(config)

    @functools.cache
    def read(reader: Callable[..., LoadedArray], *arguments: Any) -> LoadedArray:
        return reader(*arguments)

    planned, simulations, configs = [], [], []
    for (value, grid), settings in points(config):
        point = plan_point(settings, user_code, read)
        checks.check_realizations(point.config, point.scene.files)
        methods = [_method(name, point) for name in config.methods]
        checks.check_tracking(point.config, point.scene, methods)
        check_methods(methods, _lacking(point.scene))
        planned.append(point)
        for method in methods:
            measurements = tuple(filter(None, (kind.plan(point, method) for kind in kinds)))
            demands = [each.demands() for each in measurements if each.scorer()]
            configs.append(point.config)
            simulation = Simulation(
                method=method,
                scene=point.scene,
                measurements=measurements,
                axis=config.sweep.axis,
                value=value,
                value_label="" if value is None else number_among(value, config.sweep.values),
                grid=grid,
                identity=identify(point.config, point.scene, method, demands),
                realizations=point.config.realizations,
                stop=point.config.stop,
                detects_symbols=point.config.scores.symbols,
                batching=Batching(
                    point.config.batch_size, point.config.vectorize, point.config.autotune
                ),
            )
            simulations.append(simulation)
    scenes, files = [point.scene for point in planned], planned[0].scene.files
    from_files = {key for scene in scenes for key in scene.files.sizes}
    identity = identify_experiment(planned[0].config, files.digest, from_files)
    resolved = changed(config, files.sizes).model_dump(mode="json")
    records = user_code.records()
    used = {record.name for record in records}
    unused = [name for name in config.plugins if f"plugins.{name}" not in used]
    idle = idle_key_warnings(list(zip(configs, simulations, strict=True)))
    return Plan(scenes, simulations, identity, resolved, records, unused, idle)


def plan_point(config: Config, user_code: UserCode, read: Reader) -> Point:
    """Read the files, and check the radio environment."""
    checks.check_file_choices(config)
    files = InputFiles(config.layout, config.channels, config.system, read)
    checks.check_swept_sizes(config, files)
    config = changed(config, files.sizes)
    checks.check_grid(config, files)
    scene = Scene(
        system=config.system,
        layout=config.layout,
        fading=config.fading,
        knowledge=config.knowledge,
        files=files,
        gain_db=config.channels.gain_db,
        seed=config.seed,
        precision=config.precision,
    )
    checks.check_sizes(config, scene)
    checks.check_snr(scene)
    scene = dataclasses.replace(scene, stages=plan_stages(config, scene, user_code))
    if scene.stages.changes_within_block:
        refuse_large({"APs × antennas × users × slots": scene.channel_entries})
    return Point(config, _with_pilot_rule(scene, config, user_code), user_code)


def _with_pilot_rule(scene: Scene, config: Config, user_code: UserCode) -> Scene:
    rule = user_code.rule(config, "system.pilot_assignment", ("cyclic", "greedy"))
    if rule is None:
        return scene
    count = len(scene.typical_snr) if scene.layout.redraw_users else None
    networks = (dataclasses.replace(each, pilots=None) for each in scene.networks(count))
    pilots = rule.on_each(networks, check_pilots).astype(np.int32)
    if not scene.layout.redraw_users:
        return dataclasses.replace(scene, chosen_pilots=pilots, code=digest(pilots))
    code = rule.traced_digest(dataclasses.replace(next(scene.networks(1)), pilots=None))
    return dataclasses.replace(scene, pilot_rule=rule.function, code=code)


def _method(name: str, point: Point) -> Method:
    config, scene = point.config, point.scene
    is_built_in = name not in config.estimators and name not in config.plugins
    own_settings = METHODS[name].settings if is_built_in else ()
    setup = Setup(
        name=name,
        sizes=scene.sizes,
        shapes=scene.shapes(),
        privacy=config.privacy,
        settings={setting.name: config.value(setting.name) for setting in own_settings},
        eigensolver=config.eigensolver,
        unit=config.system.noise_watts**0.5,
        fusion=config.detection.fusion,
        detection_noise_std=config.detection.noise_std,
        bits=None if name in config.fronthaul.unquantised else config.fronthaul.bits,
        moderate_snr=scene.has_orthogonal_pilots and scene.has_moderate_snr and scene.is_plain,
        mode_count=scene.modes_above_noise if config.estimation.tracking else None,
    )
    if is_built_in:
        return METHODS[name](setup)
    return own_method(setup, point.user_code.estimator(config, name))


def _lacking(scene: Scene) -> dict[Need, str]:
    users = scene.sizes.users
    if scene.files.pilots is None and (rank := np.linalg.matrix_rank(scene.sequences)) < users:
        if scene.has_orthogonal_pilots:
            return {"own_pilots": f"raise system.tau_p from {rank} to {users}"}
        return {"own_pilots": f"give {users} independent rows in layout.pilot_sequences.file"}
    chosen = scene.table.pilots
    if scene.pilot_rule:
        chosen = scene.layouts(np.arange(len(scene.typical_snr))).pilots
    if chosen is not None and (np.linalg.matrix_rank(scene.sequences[chosen]) < users).any():
        return {"own_pilots": "give each user its own in layout.pilots.file, or in the rule"}
    return {}
