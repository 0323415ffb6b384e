"""Join finished runs of one experiment."""

from typing import Any

from pcmc.config.keys import differences
from pcmc.errors import InputError
from pcmc.results.tables import Row, same_point

_Run = tuple[list[Row], dict[str, Any]]


def _common_axis(jobs: list[_Run]) -> str | None:
    """The jobs' own axis; or, if they have none, the one number in which they differ."""
    first = jobs[0][1]["identity"]
    varying = sorted({key for _, run in jobs for key in differences(first, run["identity"])})
    if not varying:
        return first["sweep.axis"]
    numeric = all(type(run["identity"].get(varying[0])) in (int, float) for _, run in jobs)
    if first["sweep.axis"] is None and len(varying) == 1 and numeric:
        return varying[0]
    raise InputError(f"the jobs differ in {', '.join(varying)}; merge jobs of one experiment only")


def join_runs(jobs: list[_Run]) -> _Run:
    if any(run.get("unfinished") for _, run in jobs):
        raise InputError("a job is unfinished; run it again with its output_dir, then merge")
    axis = _common_axis(jobs)
    _refuse_mixed_revisions(jobs)
    chosen: dict[tuple[str, Any, str], tuple[Row, dict[str, list[Any]]]] = {}
    for rows, run in jobs:
        for row in rows:
            value = run["identity"].get(axis, row["sweep_value"])
            entries: dict[str, list[Any]] = {
                name: [
                    entry
                    | {"sweep_value": value}
                    | ({"sweep_axis": axis} if "sweep_axis" in entry else {})
                    for entry in run[name]
                    if same_point(entry, row)
                ]
                for name in ("tuned", "revisions", "located", "rates")
                if name in run
            }
            key = (row.get("grid", ""), value or 0, row["method"])
            # A shorter run of the same simulation is a prefix of the longer one.
            if key not in chosen or row["realizations"] > chosen[key][0]["realizations"]:
                chosen[key] = (row | {"sweep_axis": axis, "sweep_value": value}, entries)
    ordered = [chosen[key] for key in sorted(chosen, key=lambda key: key[:2])]
    rows = [row for row, _ in ordered]
    run = jobs[0][1] | {
        name: [entry for _, entries in ordered for entry in entries[name]] for name in ordered[0][1]
    }
    values = list(dict.fromkeys(row["sweep_value"] for row in rows)) if axis else []
    run["config"] |= {
        "methods": list(dict.fromkeys(row["method"] for row in rows)),
        "sweep": {"axis": axis, "values": values, "grid": _joined_grid(jobs)},
    }
    run["identity"] = {k: v for k, v in run["identity"].items() if k != axis} | {"sweep.axis": axis}
    run["notices"] = list(dict.fromkeys(line for _, job in jobs for line in job["notices"]))
    return rows, run | {"merged_jobs": len(jobs)}


def _joined_grid(jobs: list[_Run]) -> dict[str, list[Any]]:
    joined: dict[str, list[Any]] = {}
    for _, run in jobs:
        for key, values in run["config"]["sweep"].get("grid", {}).items():
            joined[key] = joined.get(key, []) + [v for v in values if v not in joined.get(key, [])]
    return joined


def _refuse_mixed_revisions(jobs: list[_Run]) -> None:
    """In format 1, everything is at its first revision."""
    seen: dict[tuple[str, str], set[int]] = {}
    for _, run in jobs:
        for entry in run["revisions"]:
            for part, number in entry["parts"].items():
                seen.setdefault((entry["method"], part), set()).add(number)
    for rows, run in jobs:
        for (method, part), numbers in seen.items():
            own = [row["revision"] for row in rows if row["method"] == method]
            numbers.update(own if part == "method" or run["format_version"] == 1 else ())
            if len(numbers) > 1:
                raise InputError(
                    f"the jobs hold different revisions of {method}; run the older jobs again "
                    "with their output_dir, then merge"
                )
