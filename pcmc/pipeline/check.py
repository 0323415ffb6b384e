"""Run everything on a device and on the host's cores, and compare the two."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcmc.core.realization.keys import Stream
from pcmc.engine.devices import jax_options, select_devices
from pcmc.engine.executor import LocalExecutor
from pcmc.engine.runner import Runner, ScoringRequest
from pcmc.errors import one_line
from pcmc.pipeline.settings import compose, plan_sweep
from pcmc.pipeline.simulate import simulate
from pcmc.plan.simulation import Simulation
from pcmc.plan.tasks import Task
from pcmc.results.store import Store, claimed

# Of the median over realizations or users. Rounding can flip a single decision, and no more.
TOLERANCE = 2e-3
_COMPARED = 16
# An accelerator's speed shows only in a large batch.
_ON_AN_ACCELERATOR = 1024
_METHODS: dict[str, Any] = {
    "privacy.epsilon": 1e6,
    "fw": {"iterations": 20, "npfw_iterations": 20},
}
_RATES: dict[str, Any] = {
    "methods": ["pilot_lmmse"],
    "scores.symbols": False,
    "system": {"num_aps": 25, "num_users": 8, "tau_p": 4, "num_rf_chains": 4},
    "layout.size_m": 500,
    "fading.correlation": "local_scattering",
    "rate.clusters": "dcc",
}
RATE_CASES = {
    "uplink rates": {"rate.schemes": ["centralized_p_mmse", "l_mmse_opt_lsfd", "small_cell"]},
    "downlink rates": {"downlink.schemes": ["centralized_p_rzf", "lp_mmse"]},
}
# Between them, these reach most of the code that is written for accelerators alone.
QUICK_CASES = ["npfw", "svd_tight", "symbol_vote", "uplink rates"]


class Verdict(NamedTuple):
    """One case on both sides. Speeds are realizations a second."""

    name: str
    difference: float = float("nan")
    device_speed: float = float("nan")
    host_speed: float = float("nan")
    error: str | None = None

    @property
    def agrees(self) -> bool:
        return self.difference <= TOLERANCE


def verdicts(device: str, cases: list[str], precision: str) -> Iterator[Verdict]:
    """The device takes a batch at once, by the code that is written for accelerators.

    The host takes its realizations in turn, by the code for CPUs.
    """
    for name in cases:
        settings = (
            _RATES | RATE_CASES[name] if name in RATE_CASES else _METHODS | {"methods": [name]}
        )
        settings |= {"precision": precision}
        expected, host_speed = _run(name, settings, "cpu", vectorize=False)
        try:
            actual, device_speed = _run(name, settings, device, vectorize=True)
        except Exception as error:
            yield Verdict(name, host_speed=host_speed, error=one_line(error))
            continue
        difference = np.median(abs(actual - expected) / expected, axis=-1).max()
        yield Verdict(name, float(difference), device_speed, host_speed)


def _run(
    name: str, settings: dict[str, Any], device: str, *, vectorize: bool
) -> tuple[np.ndarray, float]:
    devices, is_rate = select_devices(device), name in RATE_CASES
    count = _COMPARED if devices[0].platform == "cpu" else _ON_AN_ACCELERATOR
    settings = settings | {"vectorize": vectorize, "realizations": 512 if is_rate else count}
    with jax_options(settings["precision"], devices[0]):
        config = compose(settings, scenario="foundations" if is_rate else None)
        (simulation,) = plan_sweep(config).simulations
        runner = Runner(devices, print, [simulation], "accelerator" if vectorize else "cpu")
        compute = _rates if is_rate else _scores
        compute(simulation, runner)
        began = time.perf_counter()
        values = compute(simulation, runner)
    return values, simulation.realizations / (time.perf_counter() - began)


def _scores(simulation: Simulation, runner: Runner) -> np.ndarray:
    batch = ScoringRequest.of(
        Stream.SCORED, range(simulation.realizations), simulation.method.parameters()
    )
    scores = runner.run(simulation, batch)
    # An error rate may be zero, so its differences count in full.
    return np.stack([scores["nmse"], scores["nmse_per_ap"], 1 + scores["ser"]])[:, :_COMPARED]


def _rates(simulation: Simulation, runner: Runner) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder, claimed(Path(folder), {}) as database:
        summary = simulate(simulation, Store(database), LocalExecutor(runner), _Silent())
    rows = [
        row for report in summary.reports() for table in report.tables.values() for row in table
    ]
    return np.reshape([row["se"] for row in rows], (-1, simulation.scene.sizes.users))


class _Silent:
    def advance(self, task: Task, count: int) -> None: ...
