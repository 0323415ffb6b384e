"""The distribution of the users' rates."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcmc.report.style import looks, new_figure
from pcmc.results.tables import Row, point_label

_LINES = ("-", "--", ":", "-.")


def rate_figure(rates: list[Row], note: str, title: str | None) -> Figure:
    """One panel for all schemes of a lone method and point; otherwise one panel a scheme."""
    curves: dict[tuple[str, str, str], list[float]] = {}
    for row in rates:
        curves.setdefault((row["scheme"], row["method"], point_label(row)), []).append(row["se"])
    schemes, methods, points = (list(dict.fromkeys(names)) for names in zip(*curves, strict=True))
    note += " Every scheme sends something in the clear; rates.csv says what, and names each bound."
    if len(methods) == len(points) == 1:
        figure = new_figure(title, note, (7.0, 4.0))
        axes = figure.subplots()
        for place, ((scheme, _, _), values) in enumerate(curves.items()):
            axes.ecdf(values, label=scheme, linestyle=_LINES[place % 4], linewidth=1.2)
        _finish(axes, f"{methods[0]} {points[0]}")
    else:
        columns = min(len(schemes), 3)
        lines = -(-len(schemes) // columns)
        figure = new_figure(title, note, (2.6 + 3.0 * columns, 1.0 + 2.5 * lines))
        panels = figure.subplots(lines, columns, squeeze=False, sharey=True).ravel()
        colours, dashes = looks(methods), dict(zip(points, itertools.cycle(_LINES), strict=False))
        for (scheme, method, point), values in curves.items():
            style = {"color": colours[method]["color"], "linestyle": dashes[point]}
            panels[schemes.index(scheme)].ecdf(values, label=f"{method} {point}", lw=1.2, **style)
        for axes, scheme in zip(panels, schemes, strict=False):
            _finish(axes, scheme)
        for axes in panels[len(schemes) :]:
            axes.remove()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    for text in figure.legend(handles, labels, loc="outside right center").get_texts():
        text.set_parse_math(False)
    return figure


def _finish(axes: Axes, heading: str) -> None:
    axes.set_title(heading, parse_math=False)
    axes.set(xlabel="spectral efficiency (bit/s/Hz)", ylabel="share of users below", xlim=(0, None))
    axes.set_yticks(np.linspace(0, 1, 6))
