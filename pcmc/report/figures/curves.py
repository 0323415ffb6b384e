"""A score against the swept value, with its intervals."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from pcmc.config.keys import within
from pcmc.core.model.signals import constellation_size
from pcmc.plan.columns import Row
from pcmc.report.captions import MOST_PANELS
from pcmc.report.figures.style import DASHES, Style, plain_log_ticks
from pcmc.results.rate_bounds import bound_of
from pcmc.results.run import Run

# Further below, the line would stretch the axis over empty decades.
_NEAR_GUESSING = 0.5
# Each curve's line properties, by its method.
Lines = dict[str, dict[str, Any]]


class Arrangement(NamedTuple):
    """The key along x, and the rows for each combination of the grid's other keys."""

    axis: str | None
    groups: dict[str, list[Row]]

    @classmethod
    def of(cls, run: Run, score: str, style: Style) -> "Arrangement":
        """Without a sweep axis, the grid's numeric key with the most values takes its place."""
        rows = [row for row in run.rows if row.get(score) is not None]
        axis, keys = rows[0]["sweep_axis"], run.grid
        numeric = [key for key in keys if all(type(row[key]) in (int, float) for row in rows)]
        if axis is None and numeric:
            axis = max(numeric, key=lambda key: len({row[key] for row in rows}))
            rows = [row | {"sweep_value": row[axis]} for row in rows]
        groups: dict[str, list[Row]] = {}
        for row in rows:
            values = (f"{style.label(key)}: {style.label(row[key])}" for key in keys if key != axis)
            groups.setdefault(", ".join(values), []).append(row)
        return cls(axis, groups)

    def methods(self) -> list[str]:
        return [row["method"] for rows in self.groups.values() for row in rows]


def score_figure(
    run: Run,
    score: str,
    style: Style,
    caption: str,
    *,
    log: bool = True,
    lines: Lines | None = None,
) -> Figure:
    """A panel for each combination of the grid's keys."""
    arrangement = Arrangement.of(run, score, style)
    (axis, groups), lines = arrangement, lines or style.lines(arrangement.methods())
    if len(bounds := {bound_of(row, score) for row in run.rows} - {None}) > 1:
        caption += f" The rates are under {len(bounds)} bounds, which results.csv names. No"
        caption += " line joins two of them."
    if len(groups) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(groups)} panels."
    figure, panels = style.panels(caption, min(len(groups), MOST_PANELS), sharey=True)
    everything = [row for rows in groups.values() for row in rows]
    for axes, (heading, rows) in zip(panels, groups.items(), strict=False):
        for place, (method, line) in enumerate(lines.items()):
            own = [row for row in rows if row["method"] == method]
            _draw_curve(axes, own, score, None if axis else place, line, log=log)
        _mark_guessing(axes, run, rows, score)
        _label_x(axes, rows, axis, [style.label(method) for method in lines], style)
        if heading:
            axes.set_title(textwrap.fill(heading, 45))
        if axes.get_subplotspec().is_first_col():
            is_tall = len(panels) == 1 and not style.for_paper
            axes.set_ylabel(textwrap.fill(style.label(score), 48 if is_tall else 32))
    if log:
        use_log_scale(panels[0].yaxis, [row[score] for row in everything])
    if axis:
        style.legend(figure, {style.label(method): line for method, line in lines.items()})
    return figure


def draw_score(
    axes: Axes, run: Run, score: str, style: Style, lines: Lines, *, log: bool, db: bool
) -> None:
    """Every curve on one pair of axes. Dashes tell a grid's combinations apart."""
    axis, groups = Arrangement.of(run, score, style)
    names: list[str] = []
    for number, (heading, rows) in enumerate(groups.items()):
        for method, line in lines.items():
            if own := [row for row in rows if row["method"] == method]:
                name = ", ".join(filter(None, [style.label(method), heading]))
                dashes = {"linestyle": DASHES[number % len(DASHES)]} if len(groups) > 1 else {}
                place = None if axis else len(names)
                _draw_curve(
                    axes, own, score, place, line | dashes | {"label": name}, log=log, db=db
                )
                names.append(name)
    everything = [row for rows in groups.values() for row in rows]
    _label_x(axes, everything, axis, names, style)
    axes.set_ylabel(style.label(score) + (" (dB)" if db else ""), parse_math=False)
    if log and not db:
        use_log_scale(axes.yaxis, [row[score] for row in everything])


def _mark_guessing(axes: Axes, run: Run, rows: list[Row], score: str) -> None:
    """A line at the score that needs no observation, if a curve comes near it."""
    if score in ("nmse", "nmse_per_ap"):
        level, name = 1.0, "guessing zero"
    elif score in ("ber", "ber_private"):
        level, name = 0.5, "guessing"
    elif score in ("ser", "ser_private") and len(sizes := _constellation_sizes(run, rows)) == 1:
        level, name = 1 - 1 / sizes.pop(), "guessing"
    else:
        return
    if max(row[score] for row in rows) < _NEAR_GUESSING * level:
        return
    across = axes.get_yaxis_transform()
    axes.hlines(level, 0, 1, "0.45", ":", transform=across, lw=0.7, zorder=1)
    place: dict[str, Any] = {"xycoords": across, "textcoords": "offset points"}
    axes.annotate(
        name, (0.99, level), (0, -3), **place, ha="right", va="top", size="small", color="0.35"
    )


def _constellation_sizes(run: Run, rows: list[Row]) -> set[int]:
    usual = run.record["config"]["system"].get("modulation", "qpsk")
    return {constellation_size(row.get("system.modulation", usual)) for row in rows}


def _label_x(axes: Axes, rows: list[Row], axis: str | None, names: list[str], style: Style) -> None:
    if axis is None:
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", parse_math=False)
        axes.set_xlim(-0.5, len(names) - 0.5)
        return
    values = [row["sweep_value"] for row in rows]
    is_budget = within(axis, ("privacy.epsilon", "privacy.delta"))
    if min(values) > 0 and (is_budget or max(values) / min(values) >= 100):
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    axes.set_xlabel(style.label(axis), parse_math=False)


def use_log_scale(axis: Axis, values: list[float]) -> None:
    """Where a score is exactly zero, the axis goes on below its last decade to show that."""
    name = axis.axis_name  # type: ignore[attr-defined]
    # Earlier curves must stay in view.
    drawn = (x.get_xydata() for x in axis.axes.lines if x.get_transform() == axis.axes.transData)
    values = values + [y for xy in drawn for y in np.transpose(xy)["xy".index(name)] if y >= 0]
    positive = [value for value in values if value > 0]
    set_scale, set_limits = (getattr(axis.axes, f"set_{name}{x}") for x in ("scale", "lim"))
    if not positive:
        return
    if len(positive) < len(values):
        lowest = 10 ** math.floor(math.log10(min(positive)))
        set_scale("symlog", linthresh=lowest, linscale=0.6)
        set_limits(-0.25 * lowest, None, auto=None)
    else:
        set_scale("log")
    plain_log_ticks(axis)


def with_gaps(rows: list[Row], scores: Sequence[str], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A curve's x and y, with a gap wherever the bound behind one of its scores changes."""
    bounds = [[bound_of(row, score) for score in scores] for row in rows]
    changes = [place for place in range(1, len(rows)) if bounds[place] != bounds[place - 1]]
    return np.insert(np.stack([x, y]), changes, np.nan, axis=1)


def _draw_curve(
    axes: Axes,
    rows: list[Row],
    score: str,
    place: int | None,
    line: dict[str, Any],
    *,
    log: bool,
    db: bool = False,
) -> None:
    """At the swept values, or without any at `place`. A row may choose an `open_marker`."""
    rows = sorted(rows, key=lambda row: row["sweep_value"] or 0)
    x = np.array([row["sweep_value"] if place is None else place for row in rows], float)
    value, low, high = (
        np.array([row.get(score + end) for row in rows], float) for end in ("", "_lo", "_hi")
    )
    has_bar = np.isfinite(low) & np.isfinite(high)
    if log or db:
        # The limit for no errors is over whole blocks, and its bar would dwarf the other curves.
        has_bar &= value > 0
        # A lower limit of nearly zero would stretch the axis over empty decades.
        low = np.maximum(low, value / 50)
    if db:
        if (is_zero := value == 0).any():
            edge = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(x[is_zero], 0 * x[is_zero], "v", color=line["color"], **edge)  # type: ignore[arg-type]
        value, low, high = (10 * np.log10(np.where(y > 0, y, np.nan)) for y in (value, low, high))
    joined = with_gaps(rows, [score], x, value)
    if rows and "open_marker" in rows[0]:
        is_open = np.array([row["open_marker"] for row in rows])
        axes.plot(*joined, **line | {"markerfacecolor": line["color"]})
        opened: dict[str, Any] = {"markerfacecolor": "white", "linestyle": "none", "label": None}
        axes.plot(x[is_open], value[is_open], **line | opened)
    else:
        axes.plot(*joined, **line)
    axes.vlines(x[has_bar], low[has_bar], high[has_bar], line["color"], lw=0.8)
