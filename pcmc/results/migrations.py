"""Formats 1 and 2, which did not describe themselves. What they held is fixed for ever."""

from typing import Any

from pcmc.plan.measurement import Row
from pcmc.privacy.guarantee import Kind

TEXT_COLUMNS = (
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


def upgraded(rows: list[Row], record: dict[str, Any]) -> tuple[list[Row], dict[str, Any]]:
    if record["format_version"] == 1:
        rows, record = [row | {"revision": 1} for row in rows], record | {"revisions": []}
    rows = [row | {"guarantee_kind": _kind(row["guarantee"])} for row in rows]
    has_rates = any(column.startswith("se_mean_") for column in rows[0])
    lists = [name for name in ("tuned", "revisions", "located") if name in record]
    return rows, record | {"tables": ["rates"] if has_rates else [], "lists": lists}


def _kind(guarantee: str) -> str:
    kinds = (kind for start, kind in _KINDS.items() if guarantee.startswith(start))
    return next(kinds, Kind.UNKNOWN).value
