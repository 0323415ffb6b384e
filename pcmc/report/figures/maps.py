"""Maps of the area: the layout, and where decisions are free of errors."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from pcmc.core.model.geometry import hexagon_corners
from pcmc.report.captions import settings_caption
from pcmc.report.figures.style import Style, plain_log_ticks
from pcmc.results.rows import point_words, same_point
from pcmc.results.run import Run
from pcmc.wording import counted


def layout_figure(record: dict[str, Any], style: Style) -> Figure:
    figure = style.figure("The layout of the first realization.", (4.6, 4.0))
    axes = figure.subplots()
    draw_area(axes, record)
    axes.plot(*np.transpose(record["layout"]["users"]), "o", color="#D55E00", ms=5, label="User")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def draw_area(axes: Axes, record: dict[str, Any], colour: str = "0.6") -> None:
    """The area's outline, and the APs."""
    layout, drawn = record["config"]["layout"], record["layout"]
    square = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2
    corners = layout["size_m"] * (hexagon_corners(1) if layout["area"] == "hexagon" else square)
    axes.add_patch(Polygon(corners + drawn["centre"], fill=False, color=colour, lw=0.8))
    axes.plot(*np.transpose(drawn["aps"]), "^", color=colour, ms=3, label="AP")
    axes.set_aspect("equal")
    axes.grid(False)


_MOST_PANELS = 16
# With fewer trials and no error, a cell's bound is so high that it would read as errors.
_FEWEST_TRIALS = 60


def coverage_figure(run: Run, style: Style) -> Figure:
    cells, rows = run.tables["coverage"], run.rows[:_MOST_PANELS]
    caption = (
        f"{settings_caption(run, bars=False)} The colour is a 95% upper bound, for each cell by "
        "itself, on the chance that a user there has a wrong decision within "
        f"{counted(rows[0]['blocks_watched'], 'block')}. It is a mean over the shadowing and the "
        "other users. A dot marks a cell with no error so far; it is grey if it had fewer than "
        f"{_FEWEST_TRIALS} trials. Triangles are APs."
    )
    figure, panels = style.panels(caption, len(rows), sharex=True, sharey=True)
    scale = LogNorm(min(0.5, *(cell["error_share_hi"] for cell in cells)), 1)
    colours = colormaps["YlOrRd"].with_extremes(bad="0.85")
    for axes, row in zip(panels, rows, strict=True):
        own = [cell for cell in cells if same_point(cell, row)]
        side = own[0]["cell_m"]
        corners = [(cell["x_m"] - side / 2, cell["y_m"] - side / 2) for cell in own]
        bounds = np.ma.masked_where(
            [not cell["errors"] and cell["trials"] < _FEWEST_TRIALS for cell in own],
            [cell["error_share_hi"] for cell in own],
        )
        squares = PatchCollection([Rectangle(xy, side, side) for xy in corners], cmap=colours)
        squares.set(array=bounds, norm=scale)
        axes.add_collection(squares)
        clean = [cell for cell in own if not cell["errors"]]
        axes.plot([c["x_m"] for c in clean], [c["y_m"] for c in clean], ".", color="#0072B2", ms=3)
        draw_area(axes, run.record, "0.15")
        axes.set(title=point_words(row, run, style.label), xlabel="x (m)", ylabel="y (m)")
        axes.label_outer()
    bar = figure.colorbar(squares, ax=panels, label="Chance of an error, at most", shrink=0.8)
    plain_log_ticks(bar.ax.yaxis)
    return figure
