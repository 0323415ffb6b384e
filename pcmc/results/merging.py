"""Join finished runs of one experiment."""

import collections
import math
from typing import Any, NamedTuple

from pcmc.config.declaration import Affects, declaration_of
from pcmc.config.keys import differences, flatten, within
from pcmc.config.schema import USER_SECTIONS, Config, flat_defaults
from pcmc.errors import InputError
from pcmc.fingerprints import CodeRecord
from pcmc.plan.columns import Row
from pcmc.results.rate_bounds import changing_bound_warnings
from pcmc.results.rows import same_point
from pcmc.results.run import Run


class _Choice(NamedTuple):
    """A row, and the job that it comes from."""

    row: Row
    job: int
    value: Any


def join_runs(jobs: list[Run], schema: type[Config]) -> tuple[Run, list[tuple[int, Row]]]:
    """The joined run; and for each of its rows, the job and the row that it was."""
    if any(job.record.get("unfinished") for job in jobs):
        raise InputError("a job is unfinished; run it again with its output_dir, then merge")
    given, jobs = jobs, [_with_grid_in_order(job, list(jobs[0].grid)) for job in jobs]
    settings = _settings_of(jobs, schema)
    axis, is_new_axis = _common_axis(settings)
    _refuse_edited_code(jobs)
    _refuse_mixed_revisions(jobs)
    chosen: dict[tuple[str, Any, str], _Choice] = {}
    for number, job in enumerate(jobs):
        for row in job.rows:
            choice = _Choice(
                row, number, settings[number][axis] if is_new_axis else row["sweep_value"]
            )
            key = (row.get("grid", ""), choice.value or 0, row["method"])
            other = chosen.setdefault(key, choice)
            _refuse_other_code(jobs, other, choice)
            # A shorter run of the same simulation is a prefix of the longer one.
            if _effort(row) > _effort(other.row):
                chosen[key] = choice
    ordered = [chosen[key] for key in sorted(chosen, key=lambda key: key[:2])]

    def gathered(entries_by_job: list[list[Row]]) -> list[Row]:
        return [
            entry | {"sweep_value": value} | ({"sweep_axis": axis} if "sweep_axis" in entry else {})
            for row, job, value in ordered
            for entry in entries_by_job[job]
            if same_point(entry, row)
        ]

    rows, record = gathered([job.rows for job in jobs]), dict(jobs[0].record)
    record["lists"] = list(dict.fromkeys(name for job in jobs for name in job.record["lists"]))
    record |= {
        name: gathered([job.record.get(name, []) for job in jobs]) for name in record["lists"]
    }
    names = dict.fromkeys(name for job in jobs for name in job.tables)
    tables = {name: gathered([job.tables.get(name, []) for job in jobs]) for name in names}
    values = list(dict.fromkeys(row["sweep_value"] for row in rows)) if axis else []
    record["config"] = record["config"] | {
        "methods": list(dict.fromkeys(row["method"] for row in rows)),
        "sweep": {"axis": axis, "values": values, "grid": _joined_grid(jobs)},
    }
    for section in USER_SECTIONS:
        each = (job.record["config"].get(section, {}) for job in reversed(jobs))
        record["config"][section] = {name: value for one in each for name, value in one.items()}
    fixed = {key: value for key, value in record["identity"].items() if key != axis}
    record["identity"] = fixed | {"sweep.axis": axis}
    notices = [line for job in jobs for line in job.record["notices"]]
    record["notices"] = list(dict.fromkeys([*notices, *map(str, changing_bound_warnings(rows))]))
    record["user_code"] = [entry for job in jobs for entry in job.record["user_code"]]
    record["devices"] = "; ".join(dict.fromkeys(job.record["devices"] for job in jobs))
    record["merged_jobs"] = len(jobs)
    origins = [(job, given[job].rows[jobs[job].rows.index(row)]) for row, job, _ in ordered]
    return Run(rows, record, tables), origins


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


def _common_axis(settings: list[dict[str, Any]]) -> tuple[Any, bool]:
    """The jobs' own axis; or, if they have none, the one number in which they differ, and True."""
    first = settings[0]
    varying = sorted({key for other in settings for key in differences(first, other)})
    if not varying:
        return first["sweep.axis"], False
    is_numeric = all(type(each.get(varying[0])) in (int, float) for each in settings)
    if first["sweep.axis"] is None and len(varying) == 1 and is_numeric:
        return varying[0], True
    raise InputError(
        f"the jobs differ in {', '.join(varying)}; merge jobs of one experiment only, or of one "
        "that varies a single number"
    )


def _code_of(jobs: list[Run], choice: _Choice) -> str | None:
    entries = jobs[choice.job].record.get("simulations", ())
    return next((entry["code"] for entry in entries if same_point(entry, choice.row)), None)


def _refuse_other_code(jobs: list[Run], first: _Choice, second: _Choice) -> None:
    """Refuse two rows for one point that are not of one simulation."""
    codes = {_code_of(jobs, each) for each in (first, second)} - {None}
    # Older formats recorded no code, but equal runs have equal scores.
    is_as_long = first.row["realizations"] == second.row["realizations"]
    differs = not math.isclose(first.row["nmse_per_ap"], second.row["nmse_per_ap"], rel_tol=1e-2)
    if len(codes) > 1 or (is_as_long and differs):
        raise _other_code(first.row["method"])


def _refuse_edited_code(jobs: list[Run]) -> None:
    """Refuse a user's function that several jobs ran, unless it is shown to be the same in all."""
    by_job = [[CodeRecord(**entry) for entry in job.record["user_code"]] for job in jobs]
    users = collections.Counter(name for own in by_job for name in {x.name for x in own})
    for name in (name for name, count in users.items() if count > 1):
        own = [[x for x in records if x.name == name] for records in by_job]
        programs = {frozenset(x.program for x in records) for records in own if records}
        if len(programs) == 1 and all(programs.pop()):
            continue
        records = [x for records in own for x in records]
        if not all(x.source and x.state for x in records):
            raise InputError(
                f"pcmc cannot tell whether the jobs ran the same {name}, since it calls code "
                "outside JAX, holds an object that cannot be compared, or ran in an older "
                "release; run older jobs again in their output_dir, or all points as one sweep"
            )
        # Equal sources may still have read other weights, when loaded or when traced.
        states = {x.options: x.state for x in records}
        traces = {(x.options, x.shapes): x.program for x in records}
        for x in records:
            expected = (records[0].source, states[x.options], traces[x.options, x.shapes])
            if (x.source, x.state, x.program) != expected:
                raise _other_code(name.partition(".")[2])


def _other_code(method: str) -> InputError:
    return InputError(
        f"the jobs computed {method} with different code; run the older ones again with their "
        "output_dir, or give each version its own name"
    )


def _joined_grid(jobs: list[Run]) -> dict[str, list[Any]]:
    joined: dict[str, list[Any]] = {}
    for job in jobs:
        for key, values in job.record["config"]["sweep"].get("grid", {}).items():
            known = joined.setdefault(key, [])
            known += [value for value in values if value not in known]
    return joined


def _refuse_mixed_revisions(jobs: list[Run]) -> None:
    """A number is a revision, which is 1 if it is not recorded. Text is a digest at one point."""
    revisions: dict[tuple[Any, ...], set[Any]] = {}
    for job in jobs:
        for entry in job.record["revisions"]:
            for part, revision in entry["parts"].items():
                key: tuple[Any, ...] = (entry["method"], part)
                if isinstance(revision, str):
                    identity = str(job.record["identity"])
                    key = (*key, entry["sweep_value"], entry.get("grid"), identity)
                revisions.setdefault(key, set()).add(revision)
    for job in jobs:
        for (method, part, *point), seen in revisions.items():
            own = [row["revision"] for row in job.rows if row["method"] == method]
            if part == "method":
                seen.update(own)
            elif own and not point and part in job.record.get("first_revisions", ()):
                seen.add(1)
            if len(seen) > 1:
                raise InputError(
                    f"the jobs hold different revisions of {method}; run the older jobs again "
                    "with their output_dir, then merge"
                )
