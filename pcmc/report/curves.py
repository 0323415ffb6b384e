"""A score against the swept value, with its intervals."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pcmc.config.schema import Attack
from pcmc.privacy.guarantee import CLAIMED
from pcmc.report.style import looks, new_figure
from pcmc.results.tables import Row

SCORES = {
    "nmse": "channel NMSE",
    "nmse_per_ap": "channel NMSE, mean over APs",
    "ser": "symbol error rate (statistics sent in the clear)",
    "ser_private": "symbol error rate (protected release alone)",
    "spectral_efficiency": "uplink spectral efficiency per user (bit/s/Hz)",
}
_MOST_PANELS = 36
_AXES = {"privacy.epsilon": "configured ε", "system.tau_d": "payload length τ_d (slots)"}


def score_figure(rows: list[Row], score: str, title: str | None, layouts: int = 1) -> Figure:
    note = caption(rows, layouts)
    if any(row[score] == 0 for row in rows):
        note += " An arrow is an upper bound: no error was seen."
    if score in ("ser", "spectral_efficiency"):
        note += " Detection statistics are outside every guarantee."
    axis, panels = _panels(rows)
    if len(panels) > _MOST_PANELS:
        note += f" These are the first {_MOST_PANELS} of {len(panels)} panels."
        panels = dict(list(panels.items())[:_MOST_PANELS])
    columns = math.ceil(len(panels) ** 0.5)
    lines = -(-len(panels) // columns)
    size = (6.0, 4.0) if len(panels) == 1 else (2.0 + 3.2 * columns, 1.0 + 2.8 * lines)
    figure, styles = new_figure(title, note, size), looks([row["method"] for row in rows])
    grid = figure.subplots(lines, columns, squeeze=False, sharey=True)
    for axes, (heading, own) in zip(grid.ravel(), panels.items(), strict=False):
        _draw_panel(axes, own, score, axis, styles)
        axes.set_title(textwrap.fill(heading, 45), parse_math=False)
    for axes in grid.ravel()[len(panels) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(SCORES[score] if lines == 1 else textwrap.fill(SCORES[score], 34))
    if axis:
        add_legend(grid[0, -1], styles)
    return figure


def _panels(rows: list[Row]) -> tuple[str | None, dict[str, list[Row]]]:
    """The key along x, and a panel for each combination of the grid's other keys.

    Without a sweep axis, the grid's numeric key with the most values takes its place.
    """
    names, axis = list(rows[0]), rows[0]["sweep_axis"]
    keys = names[names.index("grid") + 1 : names.index("epsilon")] if "grid" in names else []
    numeric = [key for key in keys if all(type(row[key]) in (int, float) for row in rows)]
    if axis is None and numeric:
        axis = max(numeric, key=lambda key: len({row[key] for row in rows}))
        rows = [row | {"sweep_value": row[axis]} for row in rows]
    panels: dict[str, list[Row]] = {}
    for row in rows:
        heading = ", ".join(f"{key}={row[key]}" for key in keys if key != axis)
        panels.setdefault(heading, []).append(row)
    return axis, panels


def _draw_panel(
    axes: Axes, rows: list[Row], score: str, axis: str | None, styles: dict[str, dict[str, Any]]
) -> None:
    for place, (method, style) in enumerate(styles.items()):
        own = sorted(
            (r for r in rows if r["method"] == method), key=lambda r: r["sweep_value"] or 0
        )
        x = np.array([row["sweep_value"] if axis else place for row in own], float)
        _draw_curve(axes, x, own, score, style)
    if score != "spectral_efficiency":
        axes.set_yscale("log")
    if axis:
        values = [row["sweep_value"] for row in rows]
        if min(values) > 0 and (axis.startswith("privacy.") or max(values) / min(values) >= 100):
            axes.set_xscale("log")
        axes.set_xlabel(_AXES.get(axis) or axis, parse_math=False)
    else:
        axes.set_xticks(range(len(styles)), list(styles), rotation=30, ha="right")


def add_legend(axes: Axes, styles: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], **style) for style in styles.values()]
    axes.legend(handles, list(styles), loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=3)


def caption(
    rows: list[Row],
    layouts: int = 1,
    *,
    bars: bool = True,
    attacker: bool = False,
    budget: bool = True,
) -> str:
    """The fixed settings, and what each ε covers."""
    names = {"num_aps": "M", "num_users": "K", "tau_d": "τ_d"}
    if budget and any(0 < (row["true_epsilon_per_ap"] or 0) < np.inf for row in rows):
        names |= {"epsilon": "ε", "delta": "δ"}
    fixed = [
        f"{name}={rows[0][column]:g}"
        for column, name in names.items()
        if len({row[column] for row in rows}) == 1
    ]
    counts = sorted({row["realizations"] for row in rows})
    count = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
    text = f"{', '.join(fixed)}; {count} realizations{'; bars are 95% intervals' * bars}."
    if layouts > 1:
        text += f" They span {layouts} layouts{', and the intervals are over layouts' * bars}."
    if attacker:
        named = dict.fromkeys(row.get("attacker") or str(Attack()) for row in rows)
        text += f" The attacker is pcmc's learned locator, given the payload: {'; '.join(named)}."
    observers = {row["observer"] for row in rows} - {None}
    if observers:
        seen = "the sum alone (secure aggregation)" if "sum" in observers else "each message"
        text += f" ε covers one AP's channel-estimation messages, against an observer of {seen}."
    if any(row["guarantee"].startswith("conditional") for row in rows):
        text += " For fw and svd, ε is the paper's label; results.csv has the true values."
    if claimed := {row["method"] for row in rows if row["guarantee"].startswith(CLAIMED)}:
        text += f" The guarantee of {', '.join(sorted(claimed))} is {CLAIMED}."
    return text


def _draw_curve(
    axes: Axes, x: np.ndarray, rows: list[Row], score: str, style: dict[str, Any]
) -> None:
    value, low, high = (
        np.array([r[score + end] for r in rows], float) for end in ("", "_lo", "_hi")
    )
    bounded = value == 0
    axes.plot(x, np.where(bounded, np.nan, value), **style)
    shown = ~bounded & np.isfinite(high)
    # A lower limit of nearly zero would stretch a logarithmic axis over empty decades.
    axes.vlines(x[shown], np.maximum(low, value / 50)[shown], high[shown], style["color"], lw=0.8)
    if bounded.any():
        arrows: dict[str, Any] = style | {"linestyle": "none", "elinewidth": 0.8, "capsize": 2}
        axes.errorbar(x[bounded], high[bounded], high[bounded] * 0.4, uplims=True, **arrows)
