"""Join the jobs of a cluster sweep into one table and its figures: `python -m pcmc.merge JOBS`."""

import argparse
from pathlib import Path
from typing import Any

from pcmc.command import short_errors
from pcmc.config.keys import differences
from pcmc.engine.results import RESULT_FILES, Row, read_results, write_results
from pcmc.engine.store import STORE_FILE
from pcmc.errors import InputError
from pcmc.report.figures import draw_figures
from pcmc.report.terminal import Terminal

_Job = tuple[list[Row], dict[str, Any]]


def _find_jobs(folders: list[Path], output: Path) -> list[Path]:
    """Each folder is a job, or holds jobs. A numbered folder is one even if it never started."""
    jobs = []
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; give the jobs' folders, or their parent")
        inner = [
            path
            for path in sorted(folder.iterdir())
            if path.is_dir() and path.resolve() != output.resolve()
            if path.name.isdigit() or (path / STORE_FILE).exists()
        ]
        jobs += inner or [folder]
    return jobs


def _common_axis(jobs: list[_Job]) -> str | None:
    """The jobs' own axis; or, if they have none, the one number in which they differ."""
    first = jobs[0][1]["identity"]
    varying = sorted({key for _, run in jobs for key in differences(first, run["identity"])})
    if not varying:
        return first["sweep.axis"]
    numeric = all(type(run["identity"].get(varying[0])) in (int, float) for _, run in jobs)
    if first["sweep.axis"] is None and len(varying) == 1 and numeric:
        return varying[0]
    raise InputError(f"the jobs differ in {', '.join(varying)}; merge jobs of one experiment only")


def _join(jobs: list[_Job]) -> _Job:
    axis = _common_axis(jobs)
    chosen: dict[tuple[Any, str], tuple[Row, dict[str, list[Any]]]] = {}
    for rows, run in jobs:
        for row in rows:
            value = run["identity"].get(axis, row["sweep_value"])
            entries: dict[str, list[Any]] = {
                name: [
                    entry | {"sweep_value": value}
                    for entry in run[name]
                    if (entry["method"], entry["sweep_value"])
                    == (row["method"], row["sweep_value"])
                ]
                for name in ("tuned", "located")
                if name in run
            }
            key = (value or 0, row["method"])
            # A shorter run of the same cell is a prefix of the longer one.
            if key not in chosen or row["realizations"] > chosen[key][0]["realizations"]:
                chosen[key] = (row | {"sweep_axis": axis, "sweep_value": value}, entries)
    ordered = [chosen[key] for key in sorted(chosen, key=lambda key: key[0])]
    rows = [row for row, _ in ordered]
    run = jobs[0][1] | {
        name: [entry for _, entries in ordered for entry in entries[name]] for name in ordered[0][1]
    }
    values = list(dict.fromkeys(row["sweep_value"] for row in rows)) if axis else []
    run["config"] |= {
        "methods": list(dict.fromkeys(row["method"] for row in rows)),
        "sweep": {"axis": axis, "values": values},
    }
    run["identity"] = {k: v for k, v in run["identity"].items() if k != axis} | {"sweep.axis": axis}
    run["notices"] = list(dict.fromkeys(line for _, job in jobs for line in job["notices"]))
    return rows, run | {"merged_jobs": len(jobs)}


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m pcmc.merge", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="job folders, or their parent")
    parser.add_argument("--output", type=Path, help="default: `merged`, in the first folder")
    arguments = parser.parse_args()
    output = arguments.output or arguments.folders[0] / "merged"
    with short_errors():
        rows, run = _join([read_results(job) for job in _find_jobs(arguments.folders, output)])
        taken = any((output / name).exists() for name in (*RESULT_FILES, STORE_FILE))
        if taken and "merged_jobs" not in read_results(output)[1]:
            raise InputError(f"{output} holds a run of its own; choose another --output")
        output.mkdir(parents=True, exist_ok=True)
        write_results(output, rows, run)
        draw_figures(output, rows, run)
        terminal = Terminal()
        terminal.show_table(rows)
        terminal.say(f"merged {run['merged_jobs']} jobs into {output}")


if __name__ == "__main__":
    _main()
