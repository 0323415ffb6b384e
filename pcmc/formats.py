"""Open a results folder of any format as one of the present format.

This is the only module that knows what earlier releases stored. What it says of them is fixed.
"""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcmc.core.privacy.guarantee import Kind
from pcmc.core.realization.scoring import PartialSum, Scores
from pcmc.errors import InputError
from pcmc.fingerprints import CodeRecord
from pcmc.measurements.attack.reporting import sent_columns
from pcmc.measurements.decisions import ANY_ERROR, USER_ERRORS, DecisionBound
from pcmc.measurements.rates.uplink import UplinkRates
from pcmc.plan.columns import Row
from pcmc.plan.planning import Plan
from pcmc.plan.simulation import Simulation
from pcmc.results import store, tables
from pcmc.results.rate_bounds import bound_column
from pcmc.results.rows import point_key, point_of
from pcmc.results.run import Run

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
# Parts whose revisions these formats did not yet record. There they are at their first.
_REVISED_SINCE_FORMAT_1 = ("layouts", "rounding", "attack", "rates")
_REVISED_IN_FORMAT_5 = ("own scores", "energy", "adc", "beams")


def read_results(folder: Path) -> Run:
    """The folder's tables and record."""
    with tables.reading(folder) as record:
        version = record["format_version"]
        text_columns = _TEXT_COLUMNS if version < 3 else record["text_columns"]
        rows = tables.read_rows(folder, record, text_columns)
        if version < 3:
            rows, record = _to_format_3(rows, record)
        if version < 4:
            rows, record = _to_format_4(rows, record)
        further = {x: tables.read_table(folder, x, record, text_columns) for x in record["tables"]}
        run = Run(rows, record, further)
        return _to_format_5(run) if version < 5 else run


def write_results(folder: Path, run: Run) -> None:
    """Replace the folder's results with these, in the present format."""
    earlier: dict[str, Any] = {}
    with contextlib.suppress(InputError), tables.reading(folder) as record:
        # Formats 1 and 2 did not list their tables.
        earlier = record if record["format_version"] >= 3 else read_results(folder).record
    tables.replace_results(folder, run, earlier)


@contextlib.contextmanager
def open_store(folder: Path, plan: Plan) -> Iterator["UpgradedStore"]:
    """The folder's store, locked for a run of this plan."""
    with store.claimed(folder, plan.identity) as database:
        yield UpgradedStore(database, plan.simulations)


@contextlib.contextmanager
def read_store(folder: Path) -> Iterator["UpgradedStore"]:
    """The store of a run or of merged jobs, to read only."""
    with store.for_reading(folder) as database:
        yield UpgradedStore(database, [])


class UpgradedStore(store.Store):
    """A store that converts old rows as they are read. A continued one holds several formats."""

    def __init__(self, database: store.Database, simulations: list[Simulation]) -> None:
        super().__init__(database)
        self._uplinks = {
            rates.sums_key(simulation): (simulation, rates)
            for simulation in simulations
            if (rates := simulation.measurement(UplinkRates))
        }
        self._with_bounds = {
            simulation.identity.key
            for simulation in simulations
            if (bound := simulation.measurement(DecisionBound)) and bound.blocks
        }

    def parameter_fields(self, text: str) -> list[Any]:
        """Up to format 3, every method had Frank-Wolfe's ratio and step sizes."""
        fields = super().parameter_fields(text)
        if len(fields) == 2:
            return fields
        rounds, ratio, steps = fields
        return [rounds, [ratio, *(steps or ())]]

    def arrays(self, blob: bytes) -> Scores:
        stored = super().arrays(blob)
        # Format 1 has this stray array if it was written under NumPy 2.0 or 2.1.
        stored.pop("allow_pickle", None)
        # Format 2 left out the zeros of sums, and said where the other entries go.
        for name in [name for name in stored if f"{name} where" in stored]:
            where, values = stored.pop(f"{name} where"), stored[name]
            stored[name] = np.zeros(where.shape, values.dtype)
            stored[name][where] = values
        return stored

    def read(self, key: str) -> Iterator[Scores]:
        """Format 2 kept no errors by user."""
        for scores in super().read(key):
            if key in self._with_bounds and USER_ERRORS not in scores:
                scores[ANY_ERROR] = scores.get("watched_errors", scores["ser_private"]) > 0
            yield scores

    def sums(self, key: str, unit: int, wanted: int) -> PartialSum:
        total = super().sums(key, unit, wanted)
        if key not in self._uplinks:
            return total
        _, rates = self._uplinks[key]
        # Sums for each slot are newer than format 2, whose shapes their extra axis would mimic.
        if rates.rated:
            return total
        return total._replace(terms=_by_served_link(total.terms, rates, unit))

    def notices(self) -> list[str]:
        """Format 2 stored some wrong sums of rates, under a key that lacked what they depend on."""
        lines = [
            f"computing the sums of {simulation.name} again: the rates now follow knowledge.*, "
            "and halve any budget"
            for key, (simulation, rates) in self._uplinks.items()
            if rates.is_revised and self.has_sums(rates.plain_key(simulation))
            if not self.has_sums(key)
        ]
        return list(dict.fromkeys(lines))


def _by_served_link(sums: Scores, rates: UplinkRates, layout: int) -> Scores:
    """Format 2 kept the uplink's sums for every link, whether served or not."""
    clusters = rates.serving.clusters(layout)
    users, aps = clusters.users, clusters.aps
    upgraded = {}
    for name, values in sums.items():
        is_product = name.endswith(".cross")
        is_by_link = not is_product and name.partition(".")[0] in _LOCAL_COMBINERS
        if is_product and values.ndim == 4:
            if rates.receivers.weighted_first:
                continue
            values = values[:, 0]
            if aps is not None:
                values = values[np.arange(len(aps))[:, None, None], aps[..., None], aps[:, None]]
        elif is_by_link and users is not None and values.shape[1] > users.shape[1]:
            values = values[np.arange(len(users))[:, None], users]
        upgraded[name] = values
    return upgraded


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


def _to_format_5(run: Run) -> Run:
    rows, record = run.rows, run.record
    # Only rates.csv named each bound, and it added remarks to the name.
    bounds: dict[tuple[Any, ...], Row] = {}
    for rate in run.tables.get("rates", ()):
        name = re.split(", unrounded|; a model", rate["bound"])[0]
        bounds.setdefault(point_key(rate), {})[bound_column(rate["scheme"])] = name
    rows = [row | bounds.get(point_key(row), {}) for row in rows]
    # Before format 4, an attack had no columns for all that is sent.
    rows = [
        row | sent_columns(row) if row.get("location_view") and not row.get("sent_view") else row
        for row in rows
    ]
    unrecorded = [*_REVISED_IN_FORMAT_5]
    if record["format_version"] == 1:
        unrecorded += _REVISED_SINCE_FORMAT_1
    firsts = [point_of(row) | {"parts": dict.fromkeys(unrecorded, 1)} for row in rows]
    recorded = {point_key(entry): entry for entry in record.get("simulations", ())}
    simulations = [_units(record["config"], row) | recorded.get(point_key(row), {}) for row in rows]
    lists = list(dict.fromkeys([*record["lists"], "revisions", "simulations"]))
    added = {"revisions": record["revisions"] + firsts, "simulations": simulations, "lists": lists}
    return Run(rows, record | added, run.tables)


def _units(config: dict[str, Any], row: Row) -> Row:
    """Formats 1 and 2 recorded neither a row's key and code, nor its layouts and subcarriers."""
    swept = {row["sweep_axis"]: row["sweep_value"]} | row
    return point_of(row) | {
        "key": None,
        "code": None,
        "layouts": int(swept.get("layout.count", config["layout"]["count"])),
        "subcarriers": None if "subcarrier" in config["channels"]["axes"] else 1,
    }
