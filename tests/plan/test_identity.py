"""Every key that changes what is computed must change the key under which it is stored."""

import hashlib

import jax
import numpy as np
import pytest
from helpers import SMALL, planned

from pcmc.config.keys import flatten, within
from pcmc.engine.realization import Environment, stages
from pcmc.methods.contract import kernel_inputs
from pcmc.methods.registry import METHODS
from pcmc.pipeline.settings import compose
from pcmc.plan.identity import FILE_KEYS
from pcmc.plan.keys import Stream

BASE = {"rate.schemes": ["l_mmse_opt_lsfd"], "downlink.schemes": ["lp_mmse"], "realizations": 400}
BASE |= {"methods": list(METHODS), "fronthaul.bits": 4, "system.num_users": 3}
# Keys whose other value is not simply another number.
OTHER = {
    "system.tau_p": 4,
    "system.pilots": "unit_power",
    "system.modulation": "16qam",
    "system.pilot_assignment": "greedy",
    "layout.area": "square",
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
    *("cpu_devices", "distributed", "output_dir", "table_value", "trust_table", "attack"),
    *("layout.units", "layout.wrap_around", "layout.redraw_users", "scores.location"),
    *("scores.coverage", "layout.path_loss.breakpoints_m", *FILE_KEYS),
)


def digest(*trees):
    leaves = [np.asarray(x).tobytes() for x in jax.tree.leaves(trees)]
    return hashlib.sha256(b"".join(leaves)).hexdigest()


def computations(settings):
    """For each stored thing, its key, and all that the engine is given to compute it."""
    for simulation in planned(settings).simulations:
        method, scene, parameters = (
            simulation.method,
            simulation.scene,
            simulation.method.parameters(),
        )
        environment = Environment.of(scene, method.setup.privacy, Stream.SCORED)
        # No built-in kernel reads the budget from its block, and combiners read the believed gains.
        environment = environment._replace(epsilon=None, delta=None)
        reads_gains = "knowledge" in method.traits.reads or method.setup.fusion == "likelihood"
        drawn = environment if reads_gains else environment._replace(bias_db=None, spread_db=None)
        yield (
            simulation.identity.key,
            (stages(simulation), digest(drawn, kernel_inputs(method, parameters))),
        )
        for measurement in simulation.measurements[-2:]:
            terms, shared = measurement.summand(simulation, 0, parameters, {})
            shared = shared._replace(known=shared.known._replace(environment=environment))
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
