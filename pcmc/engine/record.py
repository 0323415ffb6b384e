"""The content of run.json."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from pcmc.engine.advice import noise_to_signal
from pcmc.engine.cell import Cell
from pcmc.engine.cluster import Cluster
from pcmc.engine.devices import describe
from pcmc.engine.plan import Plan
from pcmc.engine.summary import Summary
from pcmc.engine.trial import Stream
from pcmc.estimators.tight import tight_radius_bound
from pcmc.privacy.printed import radius_bound


def versions() -> dict[str, str]:
    packages = ("pcmc", "jax", "jaxlib", "numpy", "scipy", "hydra-core")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def run_record(
    plan: Plan, finished: list[tuple[Cell, Summary]], cluster: Cluster, notices: list[str]
) -> dict[str, Any]:
    record = {
        "config": plan.config.model_dump(mode="json"),
        "identity": plan.identity,
        "versions": versions(),
        "devices": describe(cluster.runner.devices),
        "processes": cluster.size,
        "notices": notices,
        "tuned": [_tuned(cell, summary) for cell, summary in finished if cell.method.sends],
    }
    scene = plan.scenes[0]
    if scene.has_positions:
        aps, users = (x[0].round(1).tolist() for x in scene.positions(Stream.SCORED, np.arange(1)))
        record["layout"] = {"aps": aps, "users": users, "centre": scene.centre.tolist()}
    if plan.config.scores.location:
        record["located"] = [
            {"method": cell.name, "sweep_value": cell.value} | summary.mapped_positions()
            for cell, summary in finished
        ]
    return record


def _tuned(cell: Cell, summary: Summary) -> dict[str, Any]:
    setting, system = summary.setting, cell.config.system
    entry: dict[str, Any] = {
        "method": cell.name,
        "sweep_value": cell.value,
        "noise_to_signal": noise_to_signal(cell, setting.rounds),
    }
    if cell.method.sends != "gram_rounds":
        return entry
    if cell.method.protection == "exact":
        unit = 1.0
        bound = tight_radius_bound(
            system.num_aps, system.num_antennas, system.num_rf_chains, system.num_users
        )
    else:
        unit, snr = system.noise_watts**0.5, cell.scene.typical_snr[0]
        bound = float(radius_bound(snr, antennas=system.num_antennas, slots=system.slots))
    return entry | {
        "iterations": setting.rounds,
        "radius": unit * (cell.fixed_radius or setting.radius_ratio * bound),
        "radius_over_bound": setting.radius_ratio or None,
        "step_sizes": setting.step_sizes,
    }
