"""From summaries to the content of a run's files."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from pcmc.plan.columns import Row
from pcmc.plan.planning import Plan
from pcmc.plan.simulation import Summary
from pcmc.results.rows import make_row, point_of
from pcmc.results.run import Run
from pcmc.version import __version__


def versions() -> dict[str, str]:
    others = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "hydra-core")}
    return {"python": platform.python_version(), "pcmc": __version__} | others


def make_run(plan: Plan, summaries: list[Summary], facts: dict[str, Any]) -> Run:
    """`facts` go into run.json as they are."""
    tables: dict[str, list[Row]] = {}
    # Lists with entries that each belong to one row.
    lists: dict[str, list[Row]] = {"tuned": [], "revisions": [], "simulations": []}
    for summary in summaries:
        simulation = summary.simulation
        point, identity = point_of(simulation.place), simulation.identity
        revisions: dict[str, Any] = identity.revisions
        for report in summary.reports():
            revisions |= report.revisions
            for name, rows in report.tables.items():
                tables.setdefault(name, []).extend(simulation.place | row for row in rows)
            for name, entry in report.record.items():
                lists.setdefault(name, []).append(point | entry)
        if revisions:
            lists["revisions"].append(point | {"parts": revisions})
        scene = simulation.scene
        units: Row = {"layouts": scene.layout.count, "subcarriers": scene.files.subcarriers}
        units["files"] = scene.files.digest
        lists["simulations"].append(point | {"key": identity.key, "code": identity.code} | units)
    record: dict[str, Any] = {
        "config": plan.resolved,
        "identity": plan.identity,
        "versions": versions(),
        "user_code": [each._asdict() for each in plan.user_code],
    }
    record |= {**facts, **lists, "lists": list(lists)}
    scene = plan.scenes[0]
    if scene.has_positions:
        first = scene.layouts(np.arange(1)).of_realization(0)
        record["layout"] = {
            "aps": first.ap_positions.round(1).tolist(),
            "users": first.user_positions.round(1).tolist(),
            "centre": scene.files.centre.tolist(),
        }
    return Run([make_row(summary) for summary in summaries], record, tables)
