"""Refuse to merge jobs that ran different code under one name."""

import collections
import math
from typing import Any

from pcmc.errors import InputError
from pcmc.fingerprints import CodeRecord
from pcmc.plan.columns import Row
from pcmc.results.reading import simulation_of
from pcmc.results.rows import point_key
from pcmc.results.run import Run


def refuse_edited_code(jobs: list[Run]) -> None:
    """Refuse a user's function that several jobs ran, unless it is shown to be the same in all."""
    by_function: dict[str, dict[int, list[CodeRecord]]] = {}
    for number, job in enumerate(jobs):
        for entry in job.record["user_code"]:
            record = CodeRecord(**entry)
            by_function.setdefault(record.name, {}).setdefault(number, []).append(record)
    for name, by_job in by_function.items():
        if len(by_job) > 1 and not _have_same_programs(list(by_job.values())):
            _refuse_other_source(name, [x for records in by_job.values() for x in records])


def _have_same_programs(by_job: list[list[CodeRecord]]) -> bool:
    first, *others = ({record.program for record in records} for records in by_job)
    return None not in first and all(programs == first for programs in others)


def _refuse_other_source(name: str, records: list[CodeRecord]) -> None:
    """Programs differ with the sizes and the options, so the source must show the code."""
    if not all(record.source and record.state for record in records):
        raise InputError(
            f"pcmc cannot tell whether the jobs ran the same {name}, since it calls code "
            "outside JAX, holds an object that cannot be compared, or ran in an older "
            "release; run older jobs again in their output_dir, or all points as one sweep"
        )
    # Equal sources may still have read other weights, when loaded or when traced.
    states = {x.options: x.state for x in records}
    programs = {(x.options, x.shapes): x.program for x in records}
    for x in records:
        is_same = x.source == records[0].source and x.state == states[x.options]
        if not is_same or x.program != programs[x.options, x.shapes]:
            raise _other_code(name.partition(".")[2])


def refuse_other_simulation(first: tuple[Run, Row], second: tuple[Run, Row]) -> None:
    """Refuse two jobs' rows for one point, unless they are of one simulation."""
    codes = {simulation_of(job, row)["code"] for job, row in (first, second)} - {None}
    # Where no code is recorded, equally long runs must at least have equal scores.
    one, other = first[1], second[1]
    is_as_long = one["realizations"] == other["realizations"]
    differs = not math.isclose(one["nmse_per_ap"], other["nmse_per_ap"], rel_tol=1e-2)
    if len(codes) > 1 or (is_as_long and differs):
        raise _other_code(one["method"])


def refuse_mixed_revisions(jobs: list[Run]) -> None:
    """Refuse a method, or a part that it runs on, that is at different revisions in the jobs."""
    revisions: dict[tuple[str, str], set[int]] = collections.defaultdict(set)
    # What a user's rule chose has a digest in place of a revision, which holds for one point.
    digests: dict[tuple[Any, ...], set[str]] = collections.defaultdict(set)
    for job in jobs:
        for row in job.rows:
            revisions[row["method"], "method"].add(row["revision"])
        for entry in job.record["revisions"]:
            for part, revision in entry["parts"].items():
                if isinstance(revision, str):
                    point = (*point_key(entry), str(job.record["identity"]))
                    digests[*point, part].add(revision)
                else:
                    revisions[entry["method"], part].add(revision)
    mixed = [method for (method, _), seen in revisions.items() if len(seen) > 1]
    mixed += [method for (method, *_), seen in digests.items() if len(seen) > 1]
    if mixed:
        raise InputError(
            f"the jobs hold different revisions of {mixed[0]}; run the older jobs again with their "
            "output_dir, then merge"
        )


def _other_code(method: str) -> InputError:
    return InputError(
        f"the jobs computed {method} with different code; run the older ones again with their "
        "output_dir, or give each version its own name"
    )
