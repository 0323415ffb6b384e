"""The paired test of two rows that suits a column's kind of statistic."""

import re
from collections.abc import Callable

import numpy as np

from pcmc.core.attack.area import separation
from pcmc.core.attack.contest import position_name
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.pairing import Difference, bootstrapped, jackknifed, paired, paired_shares
from pcmc.errors import InputError
from pcmc.measurements.attack.reporting import NEAR_M
from pcmc.measurements.energy import EFFICIENCY_PREFIX
from pcmc.measurements.rates.downlink import DOWNLINK
from pcmc.measurements.rates.reporting import jackknife_values
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.measurements.registry import columns_of
from pcmc.plan.columns import Row, Statistic
from pcmc.results.reading import simulation_of
from pcmc.results.run import Run
from pcmc.wording import listed

_MEDIAN = re.compile(r"location_error(?:_(\w+))?_m")
_SHARE = re.compile(r"located_within_100m(?:_(\w+?))?")


def paired_test(
    run: Run, rows: tuple[Row, Row], name: str, scores: Callable[[Row], Scores]
) -> tuple[Difference, str]:
    """The first row's column less the second's, and the name of the independent unit."""
    one, other = rows
    layouts, subcarriers = units = _units(run, one)
    if units != _units(run, other):
        raise InputError("the two ran on different numbers of layouts, and cannot be paired")
    column = columns_of(run).get(name)
    statistic = column.statistic if column else Statistic.FACT
    if statistic == Statistic.LOCATION:
        return _of_locations(run, rows, name, scores), "realization"
    if statistic == Statistic.RATE:
        first, second = (_left_out(run, row, name) for row in rows)
        if first is not None and second is not None:
            if one["realizations"] != other["realizations"]:
                raise InputError(f"{name} can be paired only on equally many realizations")
            unit = "layout" if layouts > 1 else "group"
            if run.record["config"]["layout"]["redraw_users"]:
                unit = "drawing"
            return jackknifed(one[name] - other[name], first, second), unit
    kept = scores(one), scores(other)
    if not all(name in each for each in kept):
        raise InputError(
            f"{name} is not kept for each realization, so it cannot be paired; choose from "
            f"{listed(score for score in kept[0] if score in one)}"
        )
    test = paired_shares if statistic == Statistic.ERROR_RATE else paired
    unit = "layout" if layouts > 1 else "realization"
    return test(kept[0][name], kept[1][name], layouts, subcarriers), unit


def _units(run: Run, row: Row) -> tuple[int, int]:
    """The layouts, and the subcarriers that share a realization."""
    entry = simulation_of(run, row)
    if entry["subcarriers"] is None:
        raise InputError("this run did not record its subcarriers; run it again in its folder")
    return entry["layouts"], entry["subcarriers"]


def _left_out(run: Run, row: Row, column: str) -> np.ndarray | None:
    """A rate with each independent unit left out. Bits for a joule are a multiple of one."""
    if not column.startswith(EFFICIENCY_PREFIX):
        return jackknife_values(
            DOWNLINK if column.startswith("downlink") else UPLINK, run, row, column
        )
    rate = UPLINK.column("mean", column.removeprefix(EFFICIENCY_PREFIX))
    values = jackknife_values(UPLINK, run, row, rate)
    return None if values is None or not row[rate] else values * row[column] / row[rate]


def _of_locations(
    run: Run, rows: tuple[Row, Row], column: str, scores: Callable[[Row], Scores]
) -> Difference:
    """For a median error, or a share of users who are found."""
    named = _MEDIAN.fullmatch(column) or _SHARE.fullmatch(column)
    assert named is not None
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
