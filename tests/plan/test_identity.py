"""Every key that changes what is computed must change the key under which it is stored."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SMALL, planned, sweep

from pcmc.config.keys import flatten, within
from pcmc.core.realization.keys import Stream
from pcmc.engine.stages import environment_of, stages
from pcmc.measurements.attack.measurement import LocationAttack
from pcmc.measurements.rates.averaging import RateMeasurement
from pcmc.methods.contract import kernel_inputs
from pcmc.methods.registry import METHODS
from pcmc.pipeline.settings import compose
from pcmc.plan.identity import FILE_KEYS

BASE = {"rate.schemes": ["l_mmse_opt_lsfd"], "downlink.schemes": ["lp_mmse"], "realizations": 400}
BASE |= {"methods": list(METHODS), "fronthaul.bits": 4, "system.num_users": 3}
# Keys whose other value is not simply another number.
OTHER = {
    "system.tau_p": 4,
    "system.pilots": "unit_power",
    "system.modulation": "16qam",
    "system.pilot_assignment": "greedy",
    "layout.area": "square",
    "scores.user_ser": True,
    "system.power_control": "random",
    "system.front_end": "beams",
    "adc.bits": 4,
    "layout.path_loss.exponents": [3.0],
    "privacy.observer": "per_ap",
    "privacy.honest_aps": 3,
    "privacy.delta": 0.01,
    "fading.correlation": "local_scattering",
    "detection.fusion": "likelihood",
    "fronthaul.unquantised": ["svd"],
    "feedback.comparison": "two_servers",
    "fw.radius": 1e-4,
    "fw.tight_radius": 2.0,
    "fw.iterations": 3,
    "fw.tuner": "gradient",
    "eigensolver": "exact",
    "precision": "complex128",
    "scores.symbols": False,
    "scores.rare_errors": True,
    "scores.spectral_efficiency": True,
    "rate.schemes": ["small_cell"],
    "rate.clusters": "dcc",
    "rate.power": "fractional",
    "rate.bound": "use_and_then_forget",
    "downlink.schemes": ["centralized_mmse"],
    "downlink.power": "equal",
    "downlink.exponent": 0.2,
    "downlink.kappa": 1,
    "downlink.payload_slots": 3,
}
# These choose what is run or shown, and how; or cannot change without a file or another key.
NOT_WALKED = (
    *("methods", "sweep", "stop", "realizations", "batch_size", "vectorize", "device", "title"),
    *(
        "cpu_devices",
        "distributed",
        "output_dir",
        "table_value",
        "table_score",
        "trust_table",
        "attack",
    ),
    *("layout.units", "layout.wrap_around", "layout.redraw_users", "scores.location"),
    *("energy", "scores.energy", "fading.doppler", "fading.model", "scores.own", "rare"),
    *("published", "layout.ap_placement", "layout.shadowing.map", "rate.blocks"),
    "detection.noise_std",
    *("scores.coverage", "layout.path_loss.breakpoints_m", *FILE_KEYS),
)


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
        training = attack and (attack.attack, attack.training)
        yield (
            simulation.identity.key,
            (stages(simulation), digest(drawn, kernel_inputs(method, parameters)), training),
        )
        for measurement in (x for x in simulation.measurements if isinstance(x, RateMeasurement)):
            terms, shared = measurement.summand(simulation, 0, parameters, {})
            shared = shared._replace(constants=shared.constants._replace(environment=environment))
            yield measurement.sums_key(simulation), (terms, digest(shared))


@pytest.mark.slow
def test_no_key_changes_a_computation_and_keeps_its_identity():
    before, walked = dict(computations(BASE)), []
    for key, value in flatten(compose(SMALL | BASE).model_dump()).items():
        if within(key, NOT_WALKED):
            continue
        assert key in OTHER or type(value) in (int, float), f"give {key} another value in OTHER"
        after = dict(computations(BASE | {key: OTHER[key] if key in OTHER else value + 1}))
        assert all(after[same] == before[same] for same in after.keys() & before.keys()), key
        walked.append(after.keys() != before.keys())
    assert sum(walked) > 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "own_keys"),
    [
        (
            {"scores.location": True, "layout.redraw_users": True},
            {"attack.blocks": 2, "attack.known_users": 1, "attack.knows_switches": True}
            | {"attack.attackers": ["locator"], "scores.attack_training": 20},
        ),
        ({"scores.rare_errors": True}, {"rare.max_blocks": 50_000, "rare.relative_width": 1}),
        ({"fading.doppler": 0.01}, {"fading.doppler": 0.02}),
    ],
    ids=["attack", "rare errors", "doppler"],
)
def test_the_same_with_other_measurements_and_channels(settings, own_keys):
    base = settings | {"methods": ["pilot_only", "svd_tight", "decision_feedback"]}
    shared = {"privacy.epsilon": 2, "privacy.delta": 0.01, "knowledge.bias_db": 1, "seed": 1}
    before = dict(computations(base))
    for key, value in (own_keys | shared).items():
        after = dict(computations(base | {key: value}))
        assert all(after[same] == before[same] for same in after.keys() & before.keys()), key
        assert (after.keys() == before.keys()) == key.startswith("rare"), key


@pytest.mark.slow
def test_the_walk_notices_a_method_that_reads_more_than_it_declares(monkeypatch):
    traits = METHODS["pilot_lmmse"].traits._replace(reads=())
    monkeypatch.setattr(METHODS["pilot_lmmse"], "traits", traits)
    settings = BASE | {"methods": ["pilot_lmmse"]}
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
