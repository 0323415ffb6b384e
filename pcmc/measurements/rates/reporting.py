"""Columns, rows and a table of users' rates, for either direction."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pcmc.core.rates.jackknife import UserRates
from pcmc.core.statistics.intervals import (
    Interval,
    jackknife_error,
    quantile_interval,
    student_interval,
    units_for_lower_limit,
)
from pcmc.measurements.rates.averaging import RateMeasurement
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Column, Row, Statistic, interval_columns
from pcmc.plan.demands import Report
from pcmc.plan.notices import COMBINER_PRECISION_DB, precision_notices
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Summary
from pcmc.results.rows import point_key, same_point
from pcmc.results.run import Run
from pcmc.wording import listed

_UNLUCKY = 0.05
# A mean rate that may be too high by more than this share of it gets a warning.
_TOLERATED_BIAS = 0.02
# Over the layouts and users of (…, layouts, users).
STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mean": lambda se: se.mean((-2, -1)),
    "95_likely": lambda se: np.quantile(se, _UNLUCKY, axis=(-2, -1)),
}


class Direction(NamedTuple):
    """The names under which one direction's rates are kept."""

    word: str
    table: str
    prefix: str
    # The column that says what a scheme reveals, and the start of a sentence about it.
    reveals: str
    lead_in: str
    scheme_label: Callable[[str], str]

    def column(self, statistic: str, scheme: str) -> str:
        return f"{self.prefix}_{statistic}_{scheme}"

    def rows_in(self, run: Run) -> list[Row]:
        """Each user's row, at the points that the run's rows are of."""
        points = set(map(point_key, run.rows))
        return [row for row in run.tables.get(self.table, ()) if point_key(row) in points]

    def schemes_in(self, run: Run) -> dict[str, str]:
        """The run's schemes, a user's too, with their labels."""
        names = dict.fromkeys(str(row["scheme"]) for row in run.tables.get(self.table, ()))
        # A name becomes a file's, and the table may have been edited.
        return {name: self.scheme_label(name) for name in names if name.isidentifier()}

    def columns(self, schemes: dict[str, str]) -> tuple[Column, ...]:
        meanings = {
            "mean": ("Mean", f"the {self.word} rate in bit/s/Hz, as a mean over users and layouts"),
            "95_likely": ("95%-likely", "the rate that 95% of them reach"),
        }
        return tuple(
            Column(
                self.column(statistic, "SCHEME"),
                meaning,
                Statistic.RATE,
                label=f"{words} {self.word} SE, SCHEME (bit/s/Hz)",
                placeholder="SCHEME",
                variants=schemes,
            )
            for statistic, (words, meaning) in meanings.items()
        )


def model_remark(scene: Scene) -> str:
    """For the name of a bound, which holds only if a front end's distortion is like noise."""
    front_end = scene.stages.functions.front_end
    if scene.stages.has_distortion or (front_end and front_end.label):
        return "; a model, with the front end taken to be linear and its distortion to be noise"
    return ""


def report(
    direction: Direction, summary: Summary, rates: UserRates, facts: dict[str, Row]
) -> Report:
    """`facts` has further columns for each scheme's rows."""
    columns: Row = {}
    replicates: Row = {}
    for place, scheme in enumerate(facts):
        se = rates.se[place]
        for statistic, function in STATISTICS.items():
            column, value = direction.column(statistic, scheme), float(function(se))
            if rates.jackknife_values is not None:
                rest = function(rates.jackknife_values[place][:, None])
                replicates[column] = rest.tolist()
                interval = student_interval(value, float(jackknife_error(rest)), len(rest))
            elif statistic == "mean":
                interval = student_interval(value, se.mean(1).std(ddof=1) / len(se) ** 0.5, len(se))
            else:
                interval = quantile_interval(se, _UNLUCKY)
            allowance = max(value - float(function(se - rates.allowance[place])), 0)
            low = max(value - math.hypot(value - interval.low, allowance), 0)
            # The correction is itself noisy, so the upper limit is that of the plain rates.
            removed = max(float(function(se + rates.bias[place])) - value, 0)
            columns |= interval_columns(column, Interval(value, low, interval.high + removed))
    errors = (
        None
        if rates.jackknife_values is None
        else jackknife_error(rates.jackknife_values.swapaxes(0, 1))
    )
    schemes, full_mw = list(facts), 10 ** (summary.simulation.scene.system.power_dbm / 10)
    rows = [
        {
            "scheme": schemes[place],
            "layout": layout + 1,
            "user": user + 1,
            "se": float(se),
            "se_stderr": None if errors is None else float(errors[place, user]),
            "se_bias": float(rates.bias[place, layout, user]),
            "power_mw": float(full_mw * rates.powers[place, layout, user]),
            **facts[schemes[place]],
        }
        for (place, layout, user), se in np.ndenumerate(rates.se)
    ]
    record = {f"{direction.table}_left_out": replicates} if replicates else {}
    return Report(
        columns, {direction.table: rows}, record, revisions={f"{direction.table} bias": 2}
    )


def jackknife_values(direction: Direction, run: Run, row: Row, column: str) -> np.ndarray | None:
    """The column with each layout left out; on a lone layout, each group of realizations."""
    for entry in run.record.get(f"{direction.table}_left_out", ()):
        if same_point(entry, row) and column in entry:
            return np.array(entry[column])
    own = [each for each in run.tables.get(direction.table, ()) if same_point(each, row)]
    for statistic, function in STATISTICS.items():
        se = [each["se"] for each in own if direction.column(statistic, each["scheme"]) == column]
        if len(se) > row["num_users"]:
            table = np.reshape(se, (-1, row["num_users"]))
            return np.array([function(np.delete(table, n, axis=0)) for n in range(len(table))])
    return None


def notices(summaries: Sequence[Summary], kind: type[RateMeasurement]) -> list[Notice]:
    lines = []
    for scene in (each.simulation.scene for each in summaries):
        lines += precision_notices(scene, COMBINER_PRECISION_DB, "rates")
    if own := [
        x.simulation.name for x in summaries if x.simulation.method.traits.has_own_statistics
    ]:
        lines.append(
            Notice(
                f"the rates of {listed(own)} use only its channel estimate, not its local_symbols"
            )
        )
    unsettled = [each for each in summaries if _is_unsettled(each, kind)]
    if unsettled:
        fewest = min(_blocks_on_a_layout(each, kind) for each in unsettled)
        more = (
            "rate.blocks" if summaries[0].simulation.scene.layout.redraw_users else "realizations"
        )
        lines.append(
            warning(
                f"with {fewest} realizations on a layout, the rates of "
                f"{listed(each.simulation.name for each in unsettled)} rest on rare blocks, and "
                f"may be too high; their lower limits allow for that, and more {more} narrow them"
            )
        )
    if needed := max((_layouts_needed(each, kind) for each in summaries), default=0):
        is_redrawn = summaries[0].simulation.scene.layout.redraw_users
        lines.append(
            Notice(
                "the 95%-likely rate has no lower limit above 0, since too few users lie below it; "
                f"that takes {'realizations' if is_redrawn else 'layout.count'}={needed} or more"
            )
        )
    return lines


def _blocks_on_a_layout(summary: Summary, kind: type[RateMeasurement]) -> int:
    own = summary.simulation.measurement(kind)
    assert own is not None
    return own.serving.blocks or summary.count // summary.simulation.scene.layout.count


def _layouts_needed(summary: Summary, kind: type[RateMeasurement]) -> int:
    """For a lower limit on the 95%-likely rate; 0 if there are enough, or only one."""
    own = summary.simulation.measurement(kind)
    if own is None or own not in summary.computed or summary.computed[own].se.shape[1] == 1:
        return 0
    short = [
        se for se in summary.computed[own].se if se.min() > quantile_interval(se, _UNLUCKY).low
    ]
    return max((units_for_lower_limit(se, _UNLUCKY) for se in short), default=0)


def _is_unsettled(summary: Summary, kind: type[RateMeasurement]) -> bool:
    own = summary.simulation.measurement(kind)
    if own is None or own not in summary.computed:
        return False
    rates, mean = summary.computed[own], STATISTICS["mean"]
    doubt = np.maximum(abs(mean(rates.bias)), mean(rates.allowance))
    return bool((doubt > _TOLERATED_BIAS * mean(rates.se)).any())
