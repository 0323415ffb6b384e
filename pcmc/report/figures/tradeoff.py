"""One score against another, with the swept value along each curve."""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pcmc.plan.columns import Row
from pcmc.report.figures.curves import Arrangement, use_log_scale, with_gaps
from pcmc.report.figures.style import DASHES, Style
from pcmc.results.run import Run
from pcmc.wording import number_among


def draw_tradeoff(
    axes: Axes,
    run: Run,
    scores: tuple[str, str],
    style: Style,
    logarithmic: Collection[str],
    *,
    db: bool = False,
    lines: dict[str, dict[str, Any]] | None = None,
) -> dict[str, dict[str, Any]]:
    """`scores` are along x and y, and `db` is for y. Gives each curve's line, by its name."""
    run = run._replace(rows=[row for row in run.rows if row.get(scores[0]) is not None])
    arrangement, drawn = Arrangement.of(run, scores[1], style), {}
    lines = lines or style.lines(arrangement.methods())
    everything = [row for rows in arrangement.groups.values() for row in rows]
    swept = {row["sweep_value"] for row in everything}
    is_log = [scores[0] in logarithmic, scores[1] in logarithmic and not db]
    for dashes, (heading, rows) in zip(itertools.cycle(DASHES), arrangement.groups.items()):
        for method, line in lines.items():
            own = [row for row in rows if row["method"] == method]
            if not own:
                continue
            own.sort(key=lambda row: row["sweep_value"] or 0)
            x, y = _limits(own, scores[0], is_log[0]), _limits(own, scores[1], is_log[1] or db)
            if db:
                y = 10 * np.log10(np.where(y > 0, y, np.nan))
            name = ", ".join(filter(None, [style.label(method), heading]))
            drawn[name] = line | ({"linestyle": dashes} if len(arrangement.groups) > 1 else {})
            axes.plot(*with_gaps(own, scores, x[0], y[0]), label=name, **drawn[name])
            axes.hlines(y[0], x[1], x[2], line["color"], lw=0.6)
            axes.vlines(x[0], y[1], y[2], line["color"], lw=0.6)
            points = list(zip(x[0], y[0], strict=True))
            # A curve that does not move with the swept value gets no numbers.
            if arrangement.axis and (len(swept) == 1 or len(set(points)) > 1):
                for point, row in dict(zip(points, own, strict=True)).items():
                    text, place = number_among(row["sweep_value"], swept), {"xytext": (3, 3)}
                    small: Any = {"textcoords": "offset points", "fontsize": 6.5} | place
                    axes.annotate(text, point, color=line["color"], **small)
    for axis, score, log in zip((axes.xaxis, axes.yaxis), scores, is_log, strict=True):
        axis.set_label_text(style.label(score), parse_math=False)
        if log:
            use_log_scale(axis, [row[score] for row in everything])
    if db:
        axes.set_ylabel(f"{axes.get_ylabel()} (dB)", parse_math=False)
    if arrangement.axis:
        title = f"Along each curve: {style.label(arrangement.axis)}"
        axes.set_title(title, fontsize=8, loc="left", parse_math=False)
    return drawn


def _limits(rows: list[Row], score: str, log: bool) -> np.ndarray:
    """The values, and their lower and upper limits; those are NaN where no bar is drawn."""
    value, low, high = (
        np.array([row.get(score + end) for row in rows], float) for end in ("", "_lo", "_hi")
    )
    has_bar = np.isfinite(low) & np.isfinite(high)
    if log:
        has_bar, low = has_bar & (value > 0), np.maximum(low, value / 50)
    return np.stack([value, *np.where(has_bar, [low, high], np.nan)])
