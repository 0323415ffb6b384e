"""The content of run.json."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from pcmc.plan.drops import Stream
from pcmc.plan.planning import Plan
from pcmc.results.summary import Summary

_MAPPED_REALIZATIONS = 6


def versions() -> dict[str, str]:
    packages = ("pcmc", "jax", "jaxlib", "numpy", "scipy", "hydra-core")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def run_record(
    plan: Plan, finished: list[Summary], devices: str, processes: int, notices: list[str]
) -> dict[str, Any]:
    record = {
        "config": plan.resolved,
        "identity": plan.identity,
        "versions": versions(),
        "devices": devices,
        "processes": processes,
        "notices": notices,
        "tuned": [_tuned(summary) for summary in finished if _sends(summary)],
        "revisions": [
            _point(summary) | {"parts": revisions}
            for summary in finished
            if (revisions := summary.simulation.identity.revisions)
        ],
    }
    scene = plan.scenes[0]
    if scene.has_positions:
        aps, users = (x[0].round(1).tolist() for x in scene.positions(Stream.SCORED, np.arange(1)))
        record["layout"] = {"aps": aps, "users": users, "centre": scene.sources.centre.tolist()}
    if plan.simulations[0].scores.location:
        record["located"] = [_located(summary) for summary in finished]
    return record


def _point(summary: Summary) -> dict[str, Any]:
    place = summary.simulation.place
    return {name: place[name] for name in ("method", "sweep_value", "grid") if name in place}


def _sends(summary: Summary) -> bool:
    volume = summary.simulation.method.fronthaul(summary.parameters)
    return bool(volume and volume.uplink)


def _tuned(summary: Summary) -> dict[str, Any]:
    method, snr = summary.simulation.method, summary.simulation.scene.typical_snr[0]
    ratio = {"noise_to_signal": method.noise_to_signal(summary.parameters, snr)}
    return _point(summary) | ratio | method.describe(summary.parameters, snr)


def _located(summary: Summary) -> dict[str, Any]:
    """True and estimated positions in the first few realizations."""
    return _point(summary) | {
        view: np.round(points[:_MAPPED_REALIZATIONS].reshape(-1, 2)).tolist()
        for view, points in summary.positions().items()
    }
