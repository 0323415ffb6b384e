"""From estimated positions to columns and a table."""

from collections.abc import Sequence

import numpy as np

from pcmc.core.attack.area import separation
from pcmc.core.attack.contest import POSITION, position_name
from pcmc.core.attack.views import OF_FEEDBACK, VIEWS
from pcmc.core.realization.scoring import Scores, join
from pcmc.core.statistics.intervals import quantile_interval
from pcmc.core.statistics.running import RunningShare
from pcmc.measurements.accuracy import Accuracy
from pcmc.plan.columns import Column, Row, Statistic, interval_columns
from pcmc.plan.demands import Report
from pcmc.plan.simulation import Summary

NEAR_M = 100
_MAPPED_REALIZATIONS = 6
_ENDS = ("", "_lo", "_hi")

COLUMNS = (
    Column("location_view", "the view that the method's guarantee is for"),
    Column("attacker", "the blocks and the side information that the attacker had"),
    Column(
        "location_error_m",
        "the median error in that view",
        Statistic.LOCATION,
        label="Median location error (m)",
    ),
    Column(
        "located_within_100m",
        "the share of users found to within 100 m in it",
        Statistic.LOCATION,
        label="Share of users located within 100 m",
    ),
    Column(
        "location_error_VIEW_m",
        "the median error in each view: `per_ap`, `sum`, `with_detection`, "
        "`detection_sum`, `decisions` and `blind`; for either feedback also `one_ap`,"
        " with two servers `one_server` and `both_servers`, and with `attack.schedule` `schedule`",
        Statistic.LOCATION,
        label="Median location error (m): VIEW",
        placeholder="VIEW",
        variants=VIEWS,
    ),
    Column(
        "located_within_100m_VIEW",
        "the share found in each",
        Statistic.LOCATION,
        label="Located within 100 m: VIEW",
        placeholder="VIEW",
        variants=VIEWS,
    ),
    Column("sent_view", "the view that holds all that is sent for the method's SER"),
    Column(
        "location_error_sent_m",
        "the median error in it",
        Statistic.LOCATION,
        label="Median location error (m), from all that is sent",
    ),
    Column(
        "located_within_100m_sent",
        "the share found in it",
        Statistic.LOCATION,
        label="Located within 100 m, from all that is sent",
    ),
    Column(
        "ser_sent", "that SER", Statistic.ESTIMATE, label="Symbol error rate", is_logarithmic=True
    ),
    Column(
        "delivery_late_users",
        "with `attack.schedule`: the share of users with a late packet in the watched blocks",
        Statistic.ERROR_RATE,
        label="Share of users with a late packet",
    ),
)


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
    if "schedule" in views:
        columns |= summary.cells(COLUMNS)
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
