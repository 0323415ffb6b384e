"""What earlier formats held, which is fixed for ever, and how it reads today."""

import json
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from pcmc.config.keys import within
from pcmc.core.privacy.guarantee import Kind
from pcmc.core.realization.scoring import Scores
from pcmc.errors import InputError
from pcmc.fingerprints import CodeRecord
from pcmc.plan.measurement import Row
from pcmc.results.rate_bounds import bound_column
from pcmc.results.rows import point_key, point_of

# Formats 1 and 2 did not describe themselves.
_TEXT_COLUMNS = (
    *("method", "sweep_axis", "observer", "guarantee", "stopped_by", "location_view"),
    *("attacker", "fusion", "scheme", "bound", "aps_send", "grid"),
)
_LOCAL_COMBINERS = ("l_mmse", "lp_mmse", "mr")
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


def with_bounds(rows: list[Row], rates: list[Row]) -> list[Row]:
    """Up to format 4, only rates.csv named each bound, and added remarks to the name."""
    bounds: dict[tuple[Any, ...], Row] = {}
    for rate in rates:
        name = re.split(", unrounded|; a model", rate["bound"])[0]
        bounds.setdefault(point_key(rate), {})[bound_column(rate["scheme"])] = name
    return [row | bounds.get(point_key(row), {}) for row in rows]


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
    traffic = [_traffic(row) for row in rows if row["fronthaul_bytes"] is not None]
    described = {"tables": ["rates"] if has_rates else [], "lists": [*lists, "traffic"]}
    return rows, record | described | {"traffic": traffic}


def _kind(guarantee: str) -> str:
    kinds = (kind for start, kind in _KINDS.items() if guarantee.startswith(start))
    return next(kinds, Kind.UNKNOWN).value


def _traffic(row: Row) -> Row:
    """Formats 1 and 2 recorded one width only."""
    sent, detection = row["fronthaul_bytes"], row["detection_bytes"]
    widths = {"plain": sent, "summed": sent}
    return point_of(row) | widths | {"detection_plain": detection, "detection_summed": detection}


def has_unsafe_bound(row: Row) -> bool:
    """Formats 1 and 2 had a bound that could be too low, and gave it for fixed positions too."""
    return not row.get("blocks_watched")


def has_other_layouts(record: dict[str, Any]) -> bool:
    """Whether a run on several drawn layouts is of format 1, which drew them in another way."""
    return not any("layouts" in entry["parts"] for entry in record["revisions"])


def units(config: dict[str, Any], row: Row) -> tuple[int, int]:
    """The layouts and subcarriers of a row of format 1 or 2, which recorded neither."""
    if "subcarrier" in config["channels"]["axes"]:
        raise InputError("this older run did not record its subcarriers; run it again there")
    swept = {row["sweep_axis"]: row["sweep_value"]} | row
    return int(swept.get("layout.count", config["layout"]["count"])), 1


def keys_of(row: Row, stored: list[str]) -> list[str]:
    """Where a store may hold a row of format 1 or 2, which recorded no key; the newest first."""
    return [key for key in stored[::-1] if json.loads(key)["method"] == row["method"]]


def parameters(fields: list[Any]) -> list[Any]:
    """Up to format 3, every method had Frank-Wolfe's ratio and step sizes."""
    if len(fields) == 2:
        return fields
    rounds, ratio, steps = fields
    return [rounds, [ratio, *(steps or ())]]


def arrays(stored: Scores) -> Scores:
    """The scores or sums of one blob of a store."""
    # Format 1 has this stray array if it was written under NumPy 2.0 or 2.1.
    stored.pop("allow_pickle", None)
    # Format 2 left out the zeros of sums, and said where the other entries go.
    for name in [name for name in stored if f"{name} where" in stored]:
        where, values = stored.pop(f"{name} where"), stored[name]
        stored[name] = np.zeros(where.shape, values.dtype)
        stored[name][where] = values
    return stored


def any_wrong_decision(scores: Scores) -> np.ndarray:
    """For each realization of format 2, which kept no errors by user."""
    return scores.get("watched_errors", scores["ser_private"]) > 0


def served_sums(sums: Scores, users: Any, aps: Any, *, keep_products: bool) -> Scores:
    """The uplink's sums by served link. Format 2 kept every link, whether served or not.

    `users` and `aps` are the orders of `Clusters`.
    """
    upgraded = {}
    for name, values in sums.items():
        is_product = name.endswith(".cross")
        is_by_link = not is_product and name.partition(".")[0] in _LOCAL_COMBINERS
        if is_product and values.ndim == 4:
            if not keep_products:
                continue
            values = values[:, 0]
            if aps is not None:
                values = values[np.arange(len(aps))[:, None, None], aps[..., None], aps[:, None]]
        elif is_by_link and users is not None and values.shape[1] > users.shape[1]:
            values = values[np.arange(len(users))[:, None], users]
        upgraded[name] = values
    return upgraded


def sums_were_wrong(extras: dict[str, Any]) -> bool:
    """Whether format 2 gave wrong uplink rates where their sums depend on these extras."""
    return bool(extras.get("knowledge") or extras.get("half"))


def shared_one_key(swept: list[str]) -> bool:
    """Whether format 2 may hold any point's sums under one key, in a sweep over these keys."""
    return any(within(key, ("knowledge",)) for key in swept)


def predates(record: dict[str, Any], part: str) -> bool:
    """Whether the run's release had no revisions of that part, which is then at its first."""
    if record["format_version"] == 1:
        return True
    return record["format_version"] < 5 and part in ("own scores", "energy", "adc", "beams")
