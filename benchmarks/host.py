"""What the host must do for each realization, which could leave a GPU waiting."""

import time

import jax
import numpy as np

from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import ScoringRequest, host_inputs
from pcmc.engine.stages import environment_of
from pcmc.pipeline.settings import compose, plan_sweep

BATCH = 4096
_CORRELATED = {"fading.correlation": "local_scattering"}
SCENES = {
    "one layout": {},
    "100 layouts": {"layout.count": 100},
    "redrawn users": {"layout.redraw_users": True},
    "correlation": _CORRELATED,
    "correlation, redrawn users": _CORRELATED | {"layout.redraw_users": True},
}


def host_cost(simulation, batch_size=BATCH):
    """Microseconds and bytes for each realization; what is sent once counts in the one batch."""
    batch = ScoringRequest.of(Stream.SCORED, range(batch_size), simulation.method.parameters())
    times = []
    for _ in range(7):
        began = time.perf_counter()
        inputs = jax.block_until_ready(
            jax.device_put(host_inputs(simulation, batch, np.arange(batch_size)))
        )
        times.append(time.perf_counter() - began)
    shared = environment_of(simulation.scene, simulation.method.setup.privacy, Stream.SCORED)
    size = sum(x.nbytes for x in jax.tree.leaves((inputs, shared)))
    return {"host_us": 1e6 * np.median(times) / batch_size, "host_bytes": size / batch_size}


def host(devices, seconds):
    return [
        {"scene": name, "method": method} | host_cost(simulation)
        for name, settings in SCENES.items()
        for method in ("pilot_lmmse", "fw")
        for simulation in plan_sweep(compose(settings | {"methods": [method]})).simulations
    ]
