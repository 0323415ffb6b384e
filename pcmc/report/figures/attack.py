"""Maps of an attack, and its error against the channel's and against the swept value."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from pcmc.core.attack.views import VIEWS
from pcmc.core.privacy.guarantee import Kind
from pcmc.plan.columns import Row
from pcmc.report.captions import privacy_caption, settings_caption
from pcmc.report.figures.curves import score_figure
from pcmc.report.figures.maps import draw_area
from pcmc.report.figures.style import Style, plain_log_ticks
from pcmc.report.tables.privacy import attacker_names, side_information
from pcmc.results.rows import same_point
from pcmc.results.run import Run
from pcmc.wording import listed, number_among

_COMPARED = ("decisions", "sum", "detection_sum", "per_ap", "with_detection")


def location_figures(run: Run, style: Style) -> Iterator[tuple[str, Figure]]:
    # These have a panel for each view, which a journal's column cannot hold.
    if not style.for_paper and _views(run.rows):
        yield "location_vs_nmse", _tradeoff_figure(run, style)
        yield "location_map", _attack_map(run, style)
    if run.rows[0]["sweep_axis"] and "located_within_100m" in run.rows[0]:
        yield "location_error", _views_figure(run, style, "location_error_m", "location_error_{}_m")
        yield "located", _views_figure(run, style, "located_within_100m", "located_within_100m_{}")


def attacker_caption(run: Run) -> str:
    return (
        f" The attacker is {attacker_names(run)}, given the payload: {side_information(run.rows)}."
    )


def _views(rows: list[Row]) -> list[str]:
    return [v for v in _COMPARED if any(row.get(f"location_error_{v}_m") for row in rows)]


def _views_figure(run: Run, style: Style, score: str, pattern: str) -> Figure:
    """A curve for each view, in a panel for each method."""
    rows = [
        row
        | {"method": VIEWS[view][0].upper() + VIEWS[view][1:], "Method": row["method"]}
        | {score + end: row.get(pattern.format(view) + end) for end in ("", "_lo", "_hi")}
        for row in run.rows
        for view in VIEWS
    ]
    grid = {"Method": [], **run.grid}
    by_view = Run(rows, {"config": {"sweep": {"grid": grid}}}, {})
    caption = settings_caption(run) + attacker_caption(run)
    return score_figure(by_view, score, style, caption, log=False)


def _tradeoff_figure(run: Run, style: Style) -> Figure:
    rows, axis, views = run.rows, run.rows[0]["sweep_axis"], _views(run.rows)
    caption = settings_caption(run) + attacker_caption(run) + privacy_caption(rows)
    if axis:
        swept = sorted({row["sweep_value"] for row in rows})
        values = listed(number_among(value, swept) for value in swept)
        caption = f"Upper left is best. Markers grow along {axis} = {values}. {caption}"
    figure = style.figure(caption, (2.4 + 2.4 * len(views), 3.8))
    lines = style.lines(row["method"] for row in rows)
    panels = figure.subplots(1, len(views), sharex=True, sharey=True, squeeze=False)[0]
    for axes, view in zip(panels, views, strict=True):
        column = f"location_error_{view}_m"
        for method, line in lines.items():
            own = [row for row in rows if row["method"] == method and row[column] is not None]
            own.sort(key=lambda row: row["sweep_value"] or 0)
            points = [[r[c] for c in ("nmse", column, f"{column}_lo", f"{column}_hi")] for r in own]
            distinct = list(dict.fromkeys(map(tuple, points)))
            axes.plot(*np.reshape(distinct, (-1, 4)).T[:2], **line | {"marker": ""})
            sizes = np.linspace(7, 3, len(distinct))[::-1]
            for size, (x, y, low, high) in zip(sizes, distinct, strict=True):
                axes.plot(x, y, **line | {"markersize": size})
                if low > 0 and np.isfinite(high):
                    axes.vlines(x, low, high, line["color"], lw=0.8)
        axes.set(
            xscale="log", yscale="log", xlabel=style.label("nmse"), title=f"From {VIEWS[view]}"
        )
    panels[0].set_ylabel(style.label("location_error_m"))
    plain_log_ticks(panels[0].xaxis)
    plain_log_ticks(panels[0].yaxis)
    style.legend(figure, {style.label(method): line for method, line in lines.items()})
    return figure


def _attack_map(run: Run, style: Style) -> Figure:
    """Each view of the best hidden method and the most exposed one, at the ε nearest to 1."""
    by_accuracy = sorted(run.rows, key=lambda row: row["nmse"])
    hidden = [row for row in by_accuracy if row["location_view"] != "per_ap"][:1]
    exposed = sorted(run.rows, key=lambda row: row["location_error_m"] or np.inf)
    methods = list(dict.fromkeys(row["method"] for row in hidden + exposed))[:2]
    mapped = [row for row in run.rows if row["method"] in methods]
    views = _views(mapped) or _views(run.rows)
    caption = "Each line joins a true position to the estimate. "
    caption += settings_caption(run._replace(rows=mapped), bars=False)
    caption += attacker_caption(run._replace(rows=mapped)) + privacy_caption(mapped)
    figure = style.figure(caption, (1 + 2.7 * len(views), 0.6 + 2.7 * len(methods)))
    grid = figure.subplots(len(methods), len(views), squeeze=False, sharex=True, sharey=True)
    for panels, method in zip(grid, methods, strict=True):
        own = (row for row in mapped if row["method"] == method)
        row = min(own, key=lambda row: abs(np.log(row["epsilon"])))
        located = next(entry for entry in run.record["located"] if same_point(entry, row))
        has_budget = row["observer"] or row["guarantee_kind"] == Kind.CONDITIONAL
        budget = f", configured ε={row['epsilon']:g}" if has_budget else ""
        panels[0].set_ylabel(f"{style.label(method)}{budget}\ny (m)")
        for axes, view in zip(panels, views, strict=True):
            draw_area(axes, run.record)
            if view in located:
                true, guessed = np.array(located["true"]), np.array(located[view])
                axes.plot(*np.stack([true, guessed]).transpose(2, 0, 1), color="0.5", lw=0.5)
                axes.plot(*true.T, "o", color="#0072B2", mfc="none", ms=4, label="True")
                axes.plot(*guessed.T, "x", color="#D55E00", ms=4, label="Estimated")
                axes.set_title(f"{VIEWS[view]}: median {row[f'location_error_{view}_m']:.0f} m")
    for axes in grid[-1]:
        axes.set_xlabel("x (m)")
    grid[0, -1].legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure
