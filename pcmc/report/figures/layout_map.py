"""The map of a run's APs and users."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from pcmc.core.model.geometry import hexagon_corners
from pcmc.report.figures.style import Style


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
