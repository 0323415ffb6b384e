"""The users' rates against the swept value, and their distribution, for either direction."""

import dataclasses
import itertools
import textwrap
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcmc.measurements.energy import EFFICIENCY_PREFIX
from pcmc.measurements.rates.downlink import DOWNLINK
from pcmc.measurements.rates.reporting import STATISTICS, Direction
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.report.captions import MOST_PANELS, claim_mark, settings_caption
from pcmc.report.figures.curves import Lines, score_figure
from pcmc.report.figures.style import DASHES, SPARE_COLOURS, Style
from pcmc.results.rate_bounds import bound_column, changing_bound_warnings
from pcmc.results.rows import point_words
from pcmc.results.run import Run

# The share of users at which each curve has a marker, so that it can be told apart in grey.
_MARKED = np.array([0.2, 0.5, 0.8])
_ENDS = ("", "_lo", "_hi")


def rate_figures(run: Run, style: Style) -> Iterator[tuple[str, Figure]]:
    """The curves and the distribution in each direction, and each scheme's bits for a joule."""
    if UPLINK.rows_in(run):
        remark = (
            "Every scheme sends something in the clear; rates.csv says what, and names each bound. "
            "For an estimate from the payload, a curve shows its quality, and is no bound."
        )
        if changing_bound_warnings(run.rows):
            remark += " A method's curves are under different bounds at different points."
        yield from swept_figures(UPLINK, run, style, remark)
        yield "rates_cdf", distribution_figure(UPLINK, run, style, remark)
    if DOWNLINK.rows_in(run):
        remark = "downlink.csv says what the central processor must learn for each curve."
        yield from swept_figures(DOWNLINK, run, style, remark)
        yield "downlink_cdf", distribution_figure(DOWNLINK, run, style, remark)
    for column in (EFFICIENCY_PREFIX + name for name in UPLINK.schemes_in(run)):
        if any(row.get(column) is not None for row in run.rows):
            caption = settings_caption(run) + (
                " The power is a model. rates.csv names each bound; for an estimate from the "
                "payload it is a measure of quality."
            )
            yield column, score_figure(run, column, style, caption, log=False)


def swept_figures(
    direction: Direction, run: Run, style: Style, remark: str
) -> Iterator[tuple[str, Figure]]:
    """The mean and the 95%-likely rate, with a curve for each method and scheme."""
    if len({(row["sweep_value"], row.get("grid")) for row in run.rows}) == 1:
        return
    schemes = direction.schemes_in(run)
    names, lines = _names_and_lines(run, schemes, style)
    for statistic, family in zip(STATISTICS, direction.columns(schemes), strict=True):
        stem, score = family.name.removesuffix("_SCHEME"), family.name
        if stem in run.rows[0]:
            continue  # A user's score has that name.
        # A copy of each row for each scheme. Its method is the curve's name, and its score is
        # under a column that is literally named, for example, se_mean_SCHEME.
        rows = [
            row
            | {"method": names[row["method"], scheme]}
            | {score + end: row.get(direction.column(statistic, scheme) + end) for end in _ENDS}
            | {bound_column("SCHEME"): row.get(bound_column(scheme))}
            for row in run.rows
            for scheme in schemes
        ]
        drawn = {row["method"] for row in rows if row[score] is not None}
        label = str(family.label).replace(", SCHEME", "")
        labelled = dataclasses.replace(style, labels={**style.labels, score: label})
        caption = f"{settings_caption(run)} {remark}"
        own = {name: line for name, line in lines.items() if name in drawn}
        yield (
            stem,
            score_figure(run._replace(rows=rows), score, labelled, caption, log=False, lines=own),
        )


def _names_and_lines(
    run: Run, schemes: Collection[str], style: Style
) -> tuple[dict[tuple[str, str], str], Lines]:
    """The name of the curve of each method and scheme, and the line for each name."""
    methods = style.lines(row["method"] for row in run.rows)
    names, lines = {}, {}
    for method, (place, scheme) in itertools.product(methods, enumerate(schemes)):
        look = _own_look(place) | {"linestyle": DASHES[place % len(DASHES)]}
        if len(methods) == 1:
            line = methods[method] | look
        elif len(schemes) == 1:
            line = methods[method]
        else:
            # Colours tell methods apart. In grey, the markers must.
            kept = ("color", "marker") if style.for_paper else ("color",)
            line = methods[method] | look | {key: methods[method][key] for key in kept}
        parts = [method, scheme] if len(methods) > 1 or claim_mark(run.rows[0]) else [scheme]
        names[method, scheme] = ", ".join(map(style.label, parts))
        lines[names[method, scheme]] = line
    return names, lines


def distribution_figure(direction: Direction, run: Run, style: Style, remark: str) -> Figure:
    """Colours tell methods apart. Of schemes and points, one gets panels and the other dashes."""
    curves: dict[tuple[str, str, str], list[float]] = {}
    for row in direction.rows_in(run):
        point = point_words(row, run, style.label)
        curves.setdefault((row["method"], row["scheme"], point), []).append(row["se"])
    methods, schemes, points = (list(dict.fromkeys(names)) for names in zip(*curves, strict=True))
    if len(points) > 1 and len(methods) * len(schemes) > 1 and len(schemes) <= 3:
        panelled, dashed = points, schemes
    elif len(schemes) > 1 and len(methods) * len(points) > 1:
        panelled, dashed = schemes, points
    else:
        panelled, dashed = [""], points if len(points) > 1 else schemes
    headings = panelled[:MOST_PANELS]
    caption = f"{settings_caption(run, bars=False)} {remark}"
    figure, panels = style.panels(caption, len(headings), sharex=True, sharey=True)
    lines, legend = style.lines(methods), {}
    for (method, scheme, point), values in curves.items():
        heading = next((name for name in (scheme, point) if name in panelled), "")
        kind = point if dashed is points else scheme
        line: dict[str, Any] = dict(lines[method])
        if len(dashed) > 1:
            line["linestyle"] = DASHES[dashed.index(kind) % len(DASHES)]
        if len(methods) == 1:
            line |= _own_look(dashed.index(kind))
        parts = [method] if len(methods) > 1 or len(dashed) == 1 else []
        parts += [kind] if len(dashed) > 1 else []
        legend[", ".join(map(style.label, parts))] = line
        if heading in headings:
            _draw(panels[headings.index(heading)], values, line)
    for axes, heading in zip(panels, headings, strict=True):
        axes.set_title(textwrap.fill(style.label(heading), 45))
        axes.set(xlim=(0, None), ylim=(0, 1), ylabel="Share of users below")
        axes.set_xlabel(f"{direction.word.capitalize()} spectral efficiency (bit/s/Hz)")
        if not axes.get_subplotspec().is_first_col():
            axes.set_ylabel("")
    style.legend(figure, legend)
    return figure


def _own_look(place: int) -> dict[str, Any]:
    colour, marker = SPARE_COLOURS[place % len(SPARE_COLOURS)], "os^vD<>ph"[place % 9]
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "markersize": 4}


def _draw(axes: Axes, values: list[float], line: dict[str, Any]) -> None:
    ordered = np.sort(values)
    shares = np.arange(len(ordered) + 1) / len(ordered)
    marked = np.ceil(_MARKED * len(ordered)).astype(int).tolist()
    axes.plot([ordered[0], *ordered], shares, drawstyle="steps-post", markevery=marked, **line)
