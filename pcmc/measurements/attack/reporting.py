"""From estimated positions to columns and a table."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pcmc.core.attack.area import separation
from pcmc.core.attack.contest import POSITION, position_name
from pcmc.core.attack.views import OF_FEEDBACK, VIEWS
from pcmc.core.realization.scoring import Scores, join
from pcmc.core.statistics.intervals import quantile_interval
from pcmc.core.statistics.running import RunningShare
from pcmc.measurements.accuracy.measurement import Accuracy
from pcmc.plan.measurement import Report, Row, Run, Table
from pcmc.report.cells import score_cell, table_of
from pcmc.results.rows import interval_columns, point_key
from pcmc.results.summary import Summary
from pcmc.wording import listed, span

NEAR_M = 100
_MAPPED_REALIZATIONS = 6
_ENDS = ("", "_lo", "_hi")

LABELS = {
    "location_error_m": "Median location error (m)",
    "located_within_100m": "Share of users located within 100 m",
    "location_error_sent_m": "Median location error (m), from all that is sent",
    "located_within_100m_sent": "Located within 100 m, from all that is sent",
    "ser_sent": "Symbol error rate",
    **{f"location_error_{view}_m": f"Median location error (m): {VIEWS[view]}" for view in VIEWS},
    **{f"located_within_100m_{view}": f"Located within 100 m: {VIEWS[view]}" for view in VIEWS},
}


class Positions:
    """The true positions, and the attackers'. A median needs all of them."""

    def __init__(self) -> None:
        self._parts: list[Scores] = []

    def add(self, scores: Scores, start: int) -> None:
        self._parts.append({name: x for name, x in scores.items() if name.startswith(POSITION)})

    def by_name(self) -> Scores:
        return join(self._parts)


def report(
    summary: Summary,
    tally: Positions,
    granted: str | None,
    side_information: str,
    attackers: Sequence[str],
) -> Report:
    positions, wrap = tally.by_name(), summary.simulation.scene.layout.wrap_m

    def columns_of(name: str, suffix: str = "") -> Row:
        median = share = None
        if name in positions:
            errors = separation(positions[name], positions[position_name("true")], wrap)
            near = RunningShare()
            near.add((errors <= NEAR_M).mean(1))
            median, share = quantile_interval(errors), near.worst_case_interval()
        near_columns = interval_columns(f"located_within_100m{suffix}", share)
        return interval_columns(f"location_error{suffix}_m", median) | near_columns

    own, views = granted or "per_ap", [view for view in VIEWS if position_name(view) in positions]
    columns: Row = {"location_view": own, "attacker": side_information}
    columns |= columns_of(position_name(own))
    for view in VIEWS:
        if view in views or view not in OF_FEEDBACK:
            columns |= columns_of(position_name(view), f"_{view}")
    accuracy = summary.simulation.measurement(Accuracy)
    assert accuracy is not None
    columns |= sent_columns(accuracy.report(summary).columns | columns)
    each = [
        {"view": view, "attacker": attacker, "reported": int(attacker == best)}
        | columns_of(position_name(view, attacker))
        for view in views
        for best in [_best(positions, view, attackers)]
        for attacker in attackers
        if position_name(view, attacker) in positions
    ]
    mapped = {
        view: np.round(
            positions[position_name(view)][:_MAPPED_REALIZATIONS].reshape(-1, 2)
        ).tolist()
        for view in ("true", *views)
    }
    return Report(columns, {"attackers": each}, {"located": mapped})


def _best(positions: Scores, view: str, attackers: Sequence[str]) -> str:
    """The attacker whose positions the view reports."""
    reported = positions[position_name(view)]
    return max(
        (name for name in attackers if position_name(view, name) in positions),
        key=lambda name: np.sum(positions[position_name(view, name)] == reported),
    )


def sent_columns(row: Row) -> Row:
    """A method that decodes from messages which pcmc can read needs no detection statistics."""
    is_known = row["location_error_m"] is not None
    decodes = row["ser_private"] is not None and is_known
    view, ser = (row["location_view"], "ser_private") if decodes else ("with_detection", "ser")
    sources = {
        "location_error_sent_m": f"location_error_{view}_m",
        "located_within_100m_sent": f"located_within_100m_{view}",
        "ser_sent": ser,
    }
    copied = {name + end: row.get(own + end) for name, own in sources.items() for end in _ENDS}
    return {"sent_view": view} | copied


def attacker_names(run: Run) -> str:
    named = listed(row["attacker"] for row in run.tables.get("attackers", ())) or "locator"
    return f"the best of {named}" if "," in named else named


def side_information(rows: list[Row]) -> str:
    return "; ".join(dict.fromkeys(row.get("attacker") or "1 block" for row in rows))


def tables(run: Run) -> Iterator[Table | str]:
    rows = [row for row in run.rows if row.get("location_view")]
    if not rows:
        return
    columns = {
        "the processor gets": lambda row: VIEWS[row["sent_view"]],
        "SER": score_cell("ser_sent"),
        "median error (m)": score_cell("location_error_sent_m"),
        "share within 100 m": score_cell("located_within_100m_sent"),
    }
    blind = span((row["location_error_blind_m"] for row in rows), ".0f")
    yield table_of(
        "Locating the users, from all that is sent for this SER:",
        rows,
        columns,
        "The error is how far the attacker's guess is from a user, so a small one is a leak. A "
        "large one shows only that this attacker failed, and is no proof of privacy.",
        [
            f"A blind guess is {blind} m off. The attacker is {attacker_names(run)} "
            f"({side_information(rows)}); others may do better."
        ],
    )
    points = set(map(point_key, rows))
    each = [row for row in run.tables.get("attackers", ()) if point_key(row) in points]
    by_view: dict[tuple[Any, ...], Row] = {}
    for row in (row for row in each if row["view"] != "blind"):
        line = by_view.setdefault((*point_key(row), row["view"]), row | {"errors": {}})
        line["errors"][row["attacker"]] = score_cell("location_error_m")(row)
    columns = {"view": lambda row: VIEWS[row["view"]]}
    for name in dict.fromkeys(row["attacker"] for row in each):
        columns[f"by {name}"] = functools.partial(_error_by, name)
    if by_view:
        yield table_of(
            "Each attacker's median error (m):",
            list(by_view.values()),
            columns,
            "A view is what one party gets to see. Each view reports the attacker that did best "
            "on further draws, which need not be the best here.",
        )._replace(is_detail=True)


def _error_by(attacker: str, line: Row) -> str:
    return line["errors"].get(attacker, "-")
