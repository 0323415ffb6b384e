"""From estimated positions to columns and a table."""

from collections.abc import Iterator

import numpy as np

from pcmc.measurements.attack.area import separation
from pcmc.measurements.attack.views import OF_FEEDBACK, VIEWS
from pcmc.plan.measurement import Report, Row, Run, Scores, Table, join
from pcmc.report.cells import score_cell, table_of
from pcmc.results.intervals import quantile_interval
from pcmc.results.rows import interval_columns
from pcmc.results.statistics import RunningShare
from pcmc.wording import span

POSITION = "position_"
NEAR_M = 100
_MAPPED_REALIZATIONS = 6

LABELS = {
    "attack.blocks": "Blocks watched",
    "attack.known_users": "Users at known positions",
    "location_error_m": "Median location error (m)",
    "located_within_100m": "Share of users located within 100 m",
    **{f"location_error_{view}_m": f"Median location error (m): {VIEWS[view]}" for view in VIEWS},
    **{f"located_within_100m_{view}": f"Located within 100 m: {VIEWS[view]}" for view in VIEWS},
}


class Positions:
    """The true positions, and the attacker's by view. A median needs all of them."""

    def __init__(self) -> None:
        self._parts: list[Scores] = []

    def add(self, scores: Scores, start: int) -> None:
        names = [name for name in scores if name.startswith(POSITION)]
        self._parts.append({name.removeprefix(POSITION): scores[name] for name in names})

    def by_view(self) -> Scores:
        return join(self._parts)


def report(tally: Positions, wrap: float | None, granted: str | None, attacker: str) -> Report:
    positions, own = tally.by_view(), granted or "per_ap"
    medians, shares = {}, {}
    for view in VIEWS.keys() & positions.keys():
        errors, near = separation(positions[view], positions["true"], wrap), RunningShare()
        near.add((errors <= NEAR_M).mean(1))
        medians[view], shares[view] = quantile_interval(errors), near.worst_case_interval()
    columns: Row = {"location_view": own, "attacker": attacker}
    columns |= interval_columns("location_error_m", medians.get(own))
    columns |= interval_columns("located_within_100m", shares.get(own))
    for view in VIEWS:
        if view in positions or view not in OF_FEEDBACK:
            columns |= interval_columns(f"location_error_{view}_m", medians.get(view))
            columns |= interval_columns(f"located_within_100m_{view}", shares.get(view))
    mapped = {
        view: np.round(points[:_MAPPED_REALIZATIONS].reshape(-1, 2)).tolist()
        for view, points in positions.items()
    }
    return Report(columns, record={"located": mapped})


def tables(run: Run) -> Iterator[Table | str]:
    rows = [row for row in run.rows if row.get("location_view")]
    if not rows:
        return
    columns = {
        "the attacker sees": lambda row: VIEWS[row["location_view"]],
        "median error (m)": score_cell("location_error_m"),
        "share within 100 m": score_cell("located_within_100m"),
        "error with detection statistics (m)": score_cell("location_error_with_detection_m"),
    }
    yield table_of("Locating the users:", rows, columns)
    blind = f"{span((row['location_error_blind_m'] for row in rows), '.0f')} m off"
    if "located_within_100m_blind" in rows[0]:
        blind += (
            f", and within 100 m for {span((r['located_within_100m_blind'] for r in rows), '.2g')}"
        )
    attackers = "; ".join(dict.fromkeys(row.get("attacker") or "1 block" for row in rows))
    yield (
        f"The attacker is pcmc's learned locator ({attackers}); others may do better. A blind "
        f"guess is {blind}."
    )
