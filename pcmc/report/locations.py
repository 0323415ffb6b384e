"""Maps, and location error against channel error."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import LogFormatter

from pcmc.model.geometry import hexagon_corners
from pcmc.report.curves import SCORES, add_legend, caption
from pcmc.report.style import looks, new_figure
from pcmc.results.tables import Row, same_point

_VIEWS = {
    "decisions": "the decisions alone",
    "sum": "the sum alone",
    "detection_sum": "all the sums",
    "per_ap": "each AP's messages",
    "with_detection": "detection statistics too",
}


def _views(rows: list[Row]) -> dict[str, str]:
    return {
        view: heading
        for view, heading in _VIEWS.items()
        if any(row.get(f"location_error_{view}_m") is not None for row in rows)
    }


def layout_figure(run: dict[str, Any]) -> Figure:
    figure = new_figure(run["config"]["title"], "The layout of the first realization.", (4.6, 4.0))
    axes = figure.subplots()
    _draw_area(axes, run)
    axes.plot(*np.transpose(run["layout"]["users"]), "o", color="#D55E00", ms=5, label="user")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def tradeoff_figure(rows: list[Row], title: str | None) -> Figure:
    values = ", ".join(f"{value:g}" for value in sorted({row["sweep_value"] or 0 for row in rows}))
    axis = rows[0]["sweep_axis"]
    note = f"Upper left is best. Markers grow along {axis} = {values}. " if axis else ""
    views = _views(rows)
    figure = new_figure(title, note + caption(rows, attacker=True), (2 + 2.4 * len(views), 3.8))
    styles = looks([row["method"] for row in rows])
    panels = figure.subplots(1, len(views), sharex=True, sharey=True)
    for axes, (view, heading) in zip(panels, views.items(), strict=True):
        column = f"location_error_{view}_m"
        for method, style in styles.items():
            own = [row for row in rows if row["method"] == method and row[column] is not None]
            own.sort(key=lambda row: row["sweep_value"] or 0)
            points = [[r[c] for c in ("nmse", column, f"{column}_lo", f"{column}_hi")] for r in own]
            distinct = list(dict.fromkeys(map(tuple, points)))
            axes.plot(*np.reshape(distinct, (-1, 4)).T[:2], **style | {"marker": ""})
            for size, (x, y, low, high) in zip(
                np.linspace(7, 3, len(distinct))[::-1], distinct, strict=True
            ):
                axes.plot(x, y, **style | {"markersize": size})
                axes.vlines(x, low, high, style["color"], lw=0.8)
        axes.set(xscale="log", yscale="log", xlabel=SCORES["nmse"], title=f"CPU sees {heading}")
    panels[0].set_ylabel("median location error (m)")
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    add_legend(panels[-1], styles)
    return figure


def attack_map(rows: list[Row], run: dict[str, Any]) -> Figure:
    """Each view of the best hidden method and the most exposed one, at the ε nearest to 1."""
    by_accuracy = sorted(rows, key=lambda row: row["nmse"])
    hidden = [row for row in by_accuracy if row["location_view"] != "per_ap"][:1]
    exposed = sorted(rows, key=lambda row: row["location_error_m"] or np.inf)
    methods = list(dict.fromkeys(row["method"] for row in hidden + exposed))[:2]
    note = "Each line joins a true position to the estimate. "
    mapped = [row for row in rows if row["method"] in methods]
    views = _views(mapped)
    note += caption(mapped, bars=False, attacker=True)
    figure = new_figure(
        run["config"]["title"], note, (1 + 2.7 * len(views), 0.6 + 2.7 * len(methods))
    )
    grid = figure.subplots(len(methods), len(views), squeeze=False, sharex=True, sharey=True)
    for panels, method in zip(grid, methods, strict=True):
        row = min(
            (r for r in rows if r["method"] == method), key=lambda r: abs(np.log(r["epsilon"]))
        )
        located = next(entry for entry in run["located"] if same_point(entry, row))
        is_private = row["observer"] or row["guarantee"].startswith("conditional")
        panels[0].set_ylabel(method + (f", ε={row['epsilon']:g}" if is_private else "") + "\ny (m)")
        for axes, (view, heading) in zip(panels, views.items(), strict=True):
            _draw_area(axes, run)
            if view in located:
                true, guessed = np.array(located["true"]), np.array(located[view])
                axes.plot(*np.stack([true, guessed]).transpose(2, 0, 1), color="0.5", lw=0.5)
                axes.plot(*true.T, "o", color="#0072B2", mfc="none", ms=4, label="true")
                axes.plot(*guessed.T, "x", color="#D55E00", ms=4, label="estimated")
                axes.set_title(f"{heading}: median {row[f'location_error_{view}_m']:.0f} m")
    for axes in grid[-1]:
        axes.set_xlabel("x (m)")
    grid[0, -1].legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def _draw_area(axes: Axes, run: dict[str, Any]) -> None:
    layout = run["config"]["layout"]
    square = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2
    corners = layout["size_m"] * (hexagon_corners(1) if layout["area"] == "hexagon" else square)
    axes.add_patch(Polygon(corners + run["layout"]["centre"], fill=False, color="0.6", lw=0.8))
    axes.plot(*np.transpose(run["layout"]["aps"]), "^", color="0.6", ms=3, label="AP")
    axes.set_aspect("equal")
    axes.grid(False)
