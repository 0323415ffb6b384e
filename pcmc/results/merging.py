"""Join finished runs of one experiment."""

from typing import Any, NamedTuple

from pcmc.config.declaration import Affects, declaration_of
from pcmc.config.keys import differences, flatten, within
from pcmc.config.schema import USER_SECTIONS, Config, flat_defaults
from pcmc.errors import InputError
from pcmc.plan.columns import Row
from pcmc.results.agreement import (
    refuse_edited_code,
    refuse_mixed_revisions,
    refuse_other_simulation,
)
from pcmc.results.rate_bounds import changing_bound_warnings
from pcmc.results.rows import same_point
from pcmc.results.run import Run


class Origin(NamedTuple):
    """Where a merged row comes from, and its swept value in the merged run."""

    job: int
    row_number: int
    value: Any


def join_runs(jobs: list[Run], schema: type[Config]) -> tuple[Run, list[Origin]]:
    """The merged run, and the origin of each of its rows."""
    if any(job.record.get("unfinished") for job in jobs):
        raise InputError("a job is unfinished; run it again with its output_dir, then merge")
    jobs = [_with_grid_in_order(job, list(jobs[0].grid)) for job in jobs]
    settings = _settings_of(jobs, schema)
    new_axis = _varying_key(settings)
    axis = new_axis or settings[0]["sweep.axis"]
    refuse_edited_code(jobs)
    refuse_mixed_revisions(jobs)
    origins = _longest_rows(jobs, [each[new_axis] for each in settings] if new_axis else None)

    def gather(entries_by_job: list[list[Row]]) -> list[Row]:
        """The entries of one table or list that belong to the chosen rows, on the merged axis."""
        return [
            entry | {"sweep_value": value} | ({"sweep_axis": axis} if "sweep_axis" in entry else {})
            for job, number, value in origins
            for entry in entries_by_job[job]
            if same_point(entry, jobs[job].rows[number])
        ]

    rows = gather([job.rows for job in jobs])
    table_names = dict.fromkeys(name for job in jobs for name in job.tables)
    tables = {name: gather([job.tables.get(name, []) for job in jobs]) for name in table_names}
    record = _joined_record(jobs, rows, axis)
    for name in record["lists"]:
        record[name] = gather([job.record.get(name, []) for job in jobs])
    return Run(rows, record, tables), origins


def _longest_rows(jobs: list[Run], value_by_job: list[Any] | None) -> list[Origin]:
    """For each point and method, the row of the job that computed the most, in order."""
    chosen: dict[tuple[str, Any, str], Origin] = {}
    for job, run in enumerate(jobs):
        for number, row in enumerate(run.rows):
            value = row["sweep_value"] if value_by_job is None else value_by_job[job]
            place = (row.get("grid", ""), value or 0, row["method"])
            rival = chosen.setdefault(place, Origin(job, number, value))
            rival_row = jobs[rival.job].rows[rival.row_number]
            refuse_other_simulation((jobs[rival.job], rival_row), (run, row))
            # A shorter run of the same simulation is a prefix of the longer one.
            if _effort(row) > _effort(rival_row):
                chosen[place] = Origin(job, number, value)
    return [chosen[place] for place in sorted(chosen, key=lambda place: place[:2])]


def _joined_record(jobs: list[Run], rows: list[Row], axis: str | None) -> dict[str, Any]:
    """The first job's run.json, widened to all of them."""
    records = [job.record for job in jobs]
    values = list(dict.fromkeys(row["sweep_value"] for row in rows)) if axis else []
    config = records[0]["config"] | {
        "methods": list(dict.fromkeys(row["method"] for row in rows)),
        "sweep": {"axis": axis, "values": values, "grid": _joined_grid(jobs)},
    }
    for section in USER_SECTIONS:
        plugins = (record["config"].get(section, {}) for record in reversed(records))
        config[section] = {name: options for each in plugins for name, options in each.items()}
    fixed = {key: value for key, value in records[0]["identity"].items() if key != axis}
    notices = [line for record in records for line in record["notices"]]
    # One job's times say nothing of the others'.
    first = {name: entry for name, entry in records[0].items() if name != "profile"}
    return first | {
        "config": config,
        "identity": fixed | {"sweep.axis": axis},
        "lists": list(dict.fromkeys(name for record in records for name in record["lists"])),
        "notices": list(dict.fromkeys([*notices, *map(str, changing_bound_warnings(rows))])),
        "user_code": [entry for record in records for entry in record["user_code"]],
        "devices": "; ".join(dict.fromkeys(record["devices"] for record in records)),
        "merged_jobs": len(jobs),
    }


def _effort(row: Row) -> tuple[int, int]:
    return row["realizations"], row.get("rare_blocks") or 0


def _with_grid_in_order(job: Run, keys: list[str]) -> Run:
    """The job, with each point of its grid labelled in this order of the keys."""
    if not keys or job.grid.keys() != set(keys):
        return job
    labels = {row["grid"]: ", ".join(f"{key}={row[key]}" for key in keys) for row in job.rows}

    def relabelled(entries: list[Row]) -> list[Row]:
        return [entry | {"grid": labels[entry["grid"]]} for entry in entries]

    lists = {name: relabelled(job.record[name]) for name in job.record["lists"]}
    tables = {name: relabelled(rows) for name, rows in job.tables.items()}
    return Run(relabelled(job.rows), job.record | lists, tables)


def _settings_of(jobs: list[Run], schema: type[Config]) -> list[dict[str, Any]]:
    """Each job's fixed settings, with defaults filled in, and with its user's options."""
    configs = [flatten(job.record["config"]) for job in jobs]
    named = {key for job in jobs for key in job.record["identity"]}
    named |= {key for config in configs for key in config if within(key, USER_SECTIONS)}
    defaults = flat_defaults(schema)
    named |= {key for key in defaults if declaration_of(schema, key).affects == Affects.ROWS}
    settings = []
    for job, config in zip(jobs, configs, strict=True):
        identity = job.record["identity"]
        swept = {identity["sweep.axis"], *identity.get("sweep.grid", ())}
        own = {key: config.get(key, defaults.get(key)) for key in named - swept}
        for key in (key for key in named - swept if within(key, USER_SECTIONS)):
            section, name = key.split(".")[:2]
            if name not in job.record["config"].get(section, {}):
                # A job without this plugin agrees with the first that has it.
                own[key] = next(other[key] for other in configs if key in other)
        settings.append(own | {"sweep.grid": None} | identity)
    return settings


def _varying_key(settings: list[dict[str, Any]]) -> str | None:
    """The one number in which jobs without an axis differ; None if the jobs do not differ."""
    first = settings[0]
    varying = sorted({key for other in settings for key in differences(first, other)})
    if not varying:
        return None
    is_numeric = all(type(each.get(varying[0])) in (int, float) for each in settings)
    if first["sweep.axis"] is None and len(varying) == 1 and is_numeric:
        return varying[0]
    raise InputError(
        f"the jobs differ in {', '.join(varying)}; merge jobs of one experiment only, or of one "
        "that varies a single number"
    )


def _joined_grid(jobs: list[Run]) -> dict[str, list[Any]]:
    joined: dict[str, list[Any]] = {}
    for job in jobs:
        for key, values in job.record["config"]["sweep"].get("grid", {}).items():
            known = joined.setdefault(key, [])
            known += [value for value in values if value not in known]
    return joined
