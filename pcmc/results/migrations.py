"""What earlier formats held, which is fixed for ever, and how it reads today."""

import json
from collections.abc import Collection
from typing import Any

from pcmc.fingerprints import CodeRecord
from pcmc.plan.measurement import Row
from pcmc.privacy.guarantee import Kind
from pcmc.results.rows import point_of

# Formats 1 and 2 did not describe themselves.
_TEXT_COLUMNS = (
    *("method", "sweep_axis", "observer", "guarantee", "stopped_by", "location_view"),
    *("attacker", "fusion", "scheme", "bound", "aps_send", "grid"),
)
_KINDS = {
    "covers one AP's": Kind.EXACT,
    "conditional": Kind.CONDITIONAL,
    "its author's claim": Kind.CLAIMED,
    "no epsilon": Kind.DECISIONS,
    "sends nothing": Kind.SILENT,
    "none": Kind.NONE,
}


def text_columns(record: dict[str, Any]) -> Collection[str]:
    return _TEXT_COLUMNS if record["format_version"] < 3 else record["text_columns"]


def upgraded(rows: list[Row], record: dict[str, Any]) -> tuple[list[Row], dict[str, Any]]:
    """The rows and the record of any format, as the present one would hold them."""
    if record["format_version"] < 3:
        rows, record = _to_format_3(rows, record)
    if record["format_version"] < 4:
        rows, record = _to_format_4(rows, record)
    return rows, record


def _to_format_4(rows: list[Row], record: dict[str, Any]) -> tuple[list[Row], dict[str, Any]]:
    """Of a user's code, at most the digest of each traced estimator was kept."""
    config, simulations = record["config"], record.get("simulations", [])
    programs = {
        f"estimators.{name}": {x["code"] for x in simulations if x["method"] == name} or {None}
        for name in config["estimators"]
        if any(row["method"] == name for row in rows)
    }
    programs |= {f"policies.{name}": {None} for name in config.get("policies", {})}
    code = [
        CodeRecord(name, program=each)._asdict() for name in programs for each in programs[name]
    ]
    for entry in simulations:
        if entry["key"].startswith("{"):  # A merged folder's keys are only labels.
            entry["files"] = json.loads(entry["key"])["files"]
    # Their rates were not corrected for bias, and must not be merged with ones that are.
    parts = {f"{name} bias": 1 for name in ("rates", "downlink") if name in record["tables"]}
    revisions = [point_of(row) | {"parts": parts} for row in rows if parts]
    return rows, record | {"user_code": code, "revisions": record["revisions"] + revisions}


def _to_format_3(rows: list[Row], record: dict[str, Any]) -> tuple[list[Row], dict[str, Any]]:
    if record["format_version"] == 1:
        rows, record = [row | {"revision": 1} for row in rows], record | {"revisions": []}
    rows = [row | {"guarantee_kind": _kind(row["guarantee"])} for row in rows]
    has_rates = any(column.startswith("se_mean_") for column in rows[0])
    lists = [name for name in ("tuned", "revisions", "located") if name in record]
    return rows, record | {"tables": ["rates"] if has_rates else [], "lists": lists}


def _kind(guarantee: str) -> str:
    kinds = (kind for start, kind in _KINDS.items() if guarantee.startswith(start))
    return next(kinds, Kind.UNKNOWN).value
