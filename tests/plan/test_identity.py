"""Every key that changes what is computed must change the key under which that is stored."""

import copy
import hashlib
import json
import re
import typing
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SMALL, planned, sweep

from pcmc.config.declaration import Affects, declared_keys
from pcmc.config.keys import with_values, within
from pcmc.core.realization.keys import Stream
from pcmc.engine.stages import environment_of, stages
from pcmc.measurements.attack.measurement import LocationAttack
from pcmc.measurements.rates.averaging import RateMeasurement
from pcmc.measurements.registry import config_schema
from pcmc.methods.contract import kernel_inputs
from pcmc.methods.registry import METHODS
from pcmc.pipeline.settings import compose
from pcmc.plan.identity import settings_of
from pcmc.plan.input_files import InputFiles

KEYS = {name: x for name, x in declared_keys(config_schema()).items() if not x.is_section}
FEW = ["pilot_only", "svd_tight", "decision_feedback"]
RATES = {"rate.schemes": ["l_mmse_opt_lsfd"], "downlink.schemes": ["lp_mmse"], "realizations": 400}
EVERY_METHOD = RATES | {"methods": list(METHODS), "fronthaul.bits": 4, "system.num_users": 3}
# Runs, each with the keys that can be changed only there. The first takes all the others.
RUNS = {
    "every method": (EVERY_METHOD, ()),
    "attack": (
        {"methods": FEW, "scores.location": True, "layout.redraw_users": True},
        ("attack", "trust_table"),
    ),
    "rare errors": ({"methods": FEW, "scores.rare_errors": True}, ("rare",)),
    "doppler": ({"methods": FEW, "fading.doppler": 0.01}, ()),
    "OFDM": (
        {"methods": FEW, "system.subcarriers": 2, "fading.delay_profile": "tdl_a"},
        ("system.subcarrier_spacing_khz", "fading.delay_spread_ns"),
    ),
    "packets": (
        {"methods": FEW, "coding.scheme": "nr_ldpc", "system.tau_d": 60, "delivery.watched_s": 1}
        | {"layout.redraw_users": True},
        ("delivery", "stop.packet_errors"),
    ),
    "energy": ({"methods": FEW, "scores.energy": True}, ("energy",)),
    "drops": (RATES | {"methods": FEW, "layout.redraw_users": True}, ("rate.blocks",)),
    "beams": (
        {"methods": FEW, "system.front_end": "strongest_beams", "knowledge.spread_db": 1}
        | {"fading.correlation": "local_scattering"},
        (),
    ),
    "own score": (
        {"methods": FEW, "scores.own": ["own"], "plugins.own": {"_target_": "plugins.error_db"}},
        (),
    ),
}
# Keys whose other value is not simply the next number, or the other choice.
OTHER = {
    "privacy.delta": 0.01,
    "privacy.honest_aps": 3,
    "fw.radius": 1e-4,
    "fw.tight_radius": 2.0,
    "fw.iterations": 3,
    "rate.schemes": ["small_cell"],
    "rate.clusters": "dcc",
    "rate.power": "fractional",
    "downlink.schemes": ["centralized_mmse"],
    "downlink.power": "equal",
    "downlink.exponent": 0.2,
    "downlink.kappa": 1,
    "downlink.normalization": "block",
    "downlink.payload_slots": 3,
    "energy.amplifier_efficiency": 0.5,
    "attack.attackers": ["locator"],
    "methods": ["svd", "local"],
    **{f"{x}.other": {"_target_": "plugins.halved"} for x in ("plugins", "estimators", "policies")},
    "sweep.axis": "realizations",
    "sweep.values": [400],
    "sweep.grid": {"realizations": [400]},
    "stop.relative_width": 0.1,
    "stop.symbol_errors": 5,
    "stop.packet_errors": 5,
    "delivery.share": 0.8,
    "batch_size": 3,
    "vectorize": True,
    "autotune": True,
    "cpu_devices": 1,
    "distributed.coordinator": "127.0.0.1:1",
    "distributed.bind": "127.0.0.1",
    "distributed.scheduler": "tcp://127.0.0.1:1",
    "distributed.key_file": "key",
    "output_dir": "elsewhere",
    "title": "A title",
    "published.source": "Others",
    "published.results": [{"receiver": "Theirs", "ser": 0.1}],
    "table_value": 1,
    "table_score": "ser",
}
# What must be set beside a key, for its other value to be valid.
BESIDE = {
    "sweep.axis": {"sweep.values": [400]},
    "sweep.values": {"sweep.axis": "realizations"},
    "distributed.processes": {"distributed.coordinator": "127.0.0.1:1"},
    "distributed.rank": {"distributed.coordinator": "127.0.0.1:1", "distributed.processes": 2},
    "published.results": {"published.source": "Others"},
}


def digest(*trees):
    leaves = [np.asarray(x).tobytes() for x in jax.tree.leaves(trees)]
    return hashlib.sha256(b"".join(leaves)).hexdigest()


USED = {}


def used_by(score, method, scene):
    """The fields of the observation that the traced program keeps, whatever the method declares."""
    key = (
        score.kernel.estimator,
        score.fusion and score.fusion.rule,
        tuple(map(type, score.scorers)),
        method.setup.shapes.correlation is None,
    )
    if key not in USED:
        given = (scene.block_shapes(), kernel_inputs(method, method.parameters()))
        leaves, structure = jax.tree.flatten_with_path(given)
        flat = jax.jit(lambda *each: score(structure.unflatten(each)))
        kept = jax.export.export(flat)(*(leaf for _, leaf in leaves)).module_kept_var_idx
        paths = [jax.tree_util.keystr(leaves[place][0]) for place in kept]
        USED[key] = {path.partition(".observation.")[2] for path in paths}
    return USED[key]


class Recorder:
    """Stands for a tuner, and notes what it is asked."""

    asked = ()

    def best_of(self, candidates):
        self.asked = list(candidates)
        return candidates[0]

    def descend(self, kernel, inputs, apply, start, steps):
        self.asked.append(steps)
        return start

    def better(self, first, second):
        return first


def computations(settings):
    """For each stored thing, its key, and all that the engine is given to compute it."""
    for simulation in planned(settings).simulations:
        method, scene, parameters = (
            simulation.method,
            simulation.scene,
            simulation.method.parameters(),
        )
        environment = environment_of(scene, method.setup.privacy, Stream.SCORED)
        used = used_by(stages(simulation)[1], method, scene)
        unused = [name for name in ("epsilon", "delta") if name not in used]
        environment = environment._replace(**dict.fromkeys(unused))
        # The sums of rates keep the believed gains, which their combiners read.
        drawn = environment
        if "gains" not in used:
            drawn = environment._replace(bias_db=None, spread_db=None)
        attack = simulation.measurement(LocationAttack)
        method.parameters(tuner := Recorder())
        training = tuner.asked, attack and (attack.attack, attack.training)
        # Each plan loads a user's function anew, at another address.
        programs = re.sub(" at 0x[0-9a-f]+", "", repr(stages(simulation)))
        yield (
            simulation.identity.key,
            (programs, digest(drawn, kernel_inputs(method, parameters)), training),
        )
        for measurement in (x for x in simulation.measurements if isinstance(x, RateMeasurement)):
            terms, shared = measurement.summand(simulation, 0, parameters, {})
            shared = shared._replace(constants=shared.constants._replace(environment=environment))
            yield measurement.sums_key(simulation), (terms, digest(shared))


def declared(*effects):
    return [name for name, each in KEYS.items() if each.affects in effects]


def other_value(name, config):
    """Settings that give the key another value."""
    if name in ("plugins", "estimators", "policies"):
        name += ".other"
    if name in OTHER:
        return {name: OTHER[name]} | BESIDE.get(name, {})
    value = config.value(name)
    if isinstance(value, str):
        return {name: next(x for x in typing.get_args(KEYS[name].field.annotation) if x != value)}
    assert value is not None, f"give {name} another value in OTHER"
    return {name: not value if isinstance(value, bool) else value + 1} | BESIDE.get(name, {})


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_no_key_that_is_left_out_of_an_identity_changes_its_computation(run):
    settings, own = RUNS[run]
    elsewhere = tuple(name for _, names in RUNS.values() for name in names)
    left_out = declared(*set(Affects) - {Affects.SCORES, Affects.READING})
    if run == "every method":
        names = [name for name in left_out if not within(name, elsewhere)]
    else:
        names = [name for name in left_out if within(name, (*own, "privacy", "knowledge"))]
    if run == "rare errors":
        names.remove("knowledge.spread_db")  # It is refused there.
    before, config = dict(computations(settings)), compose(SMALL | settings)
    for name in names:
        after = dict(computations(settings | other_value(name, config)))
        assert all(after[same] == before[same] for same in after.keys() & before.keys()), name
        if KEYS[name].affects in (Affects.ROWS, Affects.EFFORT, Affects.NOTHING):
            assert after.keys() <= before.keys(), name


def test_every_other_key_is_in_every_identity():
    """So it needs no walk: with any other value, the stored key is another."""
    config = compose(SMALL)
    dump = config.model_dump(mode="json")
    for name in declared(Affects.SCORES):
        with mock.patch.object(
            type(config),
            "model_dump",
            lambda *_, name=name, **__: with_values(dump, {name: "other"}),
        ):
            assert settings_of(config, Affects.SCORES)[name] == "other"
    stored = json.loads(planned({"methods": ["pilot_only"]}).simulations[0].identity.key)
    assert settings_of(config, Affects.SCORES).items() <= stored.items()


@pytest.mark.slow
def test_keys_for_reading_act_only_through_the_arrays_that_the_digest_covers(monkeypatch):
    settings = RATES | {"methods": ["pilot_lmmse"]}
    config, before = compose(SMALL | settings), dict(computations(settings))
    files = InputFiles(config.layout, config.channels, config.system, None)
    arrays = [
        name for name, kind in InputFiles.__annotations__.items() if kind == np.ndarray | None
    ]
    for name in arrays:
        other = copy.copy(files)
        setattr(other, name, np.ones((2, 2)))
        assert other.digest != copy.copy(files).digest, name
    assert len(arrays) == 10
    # With the arrays held as they are, no such key changes anything.
    monkeypatch.setattr("pcmc.plan.planning.InputFiles", lambda *_: files)
    values = {
        "file": "a",
        "variable": "a",
        "columns": [1],
        "rows": "1:2",
        "sample": 1,
        "long": True,
    }
    values |= {"imaginary": "a", "units": "km"}
    axes = {
        "layout": ["user", "ap"],
        "channels": "book",
        "layout.pilot_sequences": ["slot", "pilot"],
    }
    axes["layout.correlation"] = ["ap", "user", "antenna", "antenna"]
    for name in declared(Affects.READING):
        section, _, last = name.rpartition(".")
        value = axes[section] if last == "axes" else values.get(last, True)
        assert dict(computations(settings | {name: value})) == before, name


@pytest.mark.slow
def test_the_walk_notices_a_method_that_reads_more_than_it_declares(monkeypatch):
    traits = METHODS["pilot_lmmse"].traits._replace(reads=())
    monkeypatch.setattr(METHODS["pilot_lmmse"], "traits", traits)
    settings = EVERY_METHOD | {"methods": ["pilot_lmmse"]}
    before, after = (next(computations(settings | {"knowledge.bias_db": x})) for x in (0, 1))
    assert before[0] == after[0] and before[1] != after[1]


def test_a_users_score_follows_keys_that_the_method_does_not_read():
    scores = {
        "believed": lambda sample, estimate: 10 * jnp.log10(sample.observation.gains).mean(),
        "budget": lambda sample, estimate: sample.observation.epsilon,
    }
    grid = {"knowledge.bias_db": [0, 10], "privacy.epsilon": [1, 3]}
    settings = {"methods": ["pilot_only"], "scores.own": list(scores), "sweep.grid": grid}
    rows = sweep(settings, plugins=scores)
    assert [row["budget"] for row in rows] == [1, 3, 1, 3]
    assert rows[2]["believed"] - rows[0]["believed"] == pytest.approx(10, abs=1e-4)
