"""A paired test of two rows' location errors."""

import re
from collections.abc import Callable

import numpy as np

from pcmc.core.attack.area import separation
from pcmc.core.attack.contest import position_name
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.pairing import Difference, bootstrapped, paired_shares
from pcmc.errors import InputError
from pcmc.measurements.attack.reporting import NEAR_M
from pcmc.plan.measurement import Row, Run

_MEDIAN = re.compile(r"location_error(?:_(\w+))?_m")
_SHARE = re.compile(r"located_within_100m(?:_(\w+?))?(?<!_lo)(?<!_hi)")


def difference(
    run: Run, rows: tuple[Row, Row], column: str, scores: Callable[[Row], Scores]
) -> Difference | None:
    """None unless the column is a median error, or a share of users who are found."""
    if not (named := _MEDIAN.fullmatch(column) or _SHARE.fullmatch(column)):
        return None
    first, second = (_errors(run, row, named[1], scores(row)) for row in rows)
    if named.re is _MEDIAN:
        return bootstrapped(np.median, first, second)
    return paired_shares((first <= NEAR_M).mean(1), (second <= NEAR_M).mean(1), 1, 1)


def _errors(run: Run, row: Row, view: str | None, scores: Scores) -> np.ndarray:
    view = {None: row["location_view"], "sent": row.get("sent_view")}.get(view, view)
    if view is None or position_name(view) not in scores:
        raise InputError(
            f"the store has no positions for {row['method']} in that view; run it again"
        )
    settings = {f"layout.{key}": x for key, x in run.record["config"]["layout"].items()}
    settings |= row | {row["sweep_axis"]: row["sweep_value"]}
    wrap = settings["layout.size_m"] if settings["layout.wrap_around"] else None
    return separation(scores[position_name(view)], scores[position_name("true")], wrap)
