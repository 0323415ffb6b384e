"""A figure for each score."""

import dataclasses
import textwrap
from collections.abc import Collection, Iterator
from typing import Any

from matplotlib.figure import Figure

from pcmc.core.privacy.guarantee import Kind
from pcmc.plan.columns import Row
from pcmc.report.captions import COVERED_SCORES, MOST_PANELS, privacy_caption, settings_caption
from pcmc.report.figures.curves import score_figure
from pcmc.report.figures.style import Style, plain_log_ticks
from pcmc.results.rows import as_decoded, point_words
from pcmc.results.run import Run

_PAPERS_METHODS = {"fw", "svd", "npfw", "npsvd", "pilot_only"}
_REMARKS = {Kind.NONE: "unprotected", Kind.UNKNOWN: "not analysed", Kind.DECISIONS: "no ε"}
_IN_THE_CLEAR = " Detection statistics are outside every guarantee."
_AS_DECODED = {"ser": "Symbol error rate", "ber": "Bit error rate"}


def score_figures(
    run: Run, style: Style, logarithmic: Collection[str]
) -> Iterator[tuple[str, Figure]]:
    def figure(name: str, run: Run, score: str, style: Style, remark: str) -> Iterator[Any]:
        if rows := [row for row in run.rows if row.get(score) is not None]:
            caption = settings_caption(run._replace(rows=rows)) + remark
            if any(row[score] == 0 for row in rows):
                caption += " A point at 0 had no error; results.csv has its upper bound."
            yield name, score_figure(run, score, style, caption, log=score in logarithmic)

    papers = run._replace(rows=[row for row in run.rows if row["method"] in _PAPERS_METHODS])
    if {row["method"] for row in papers.rows} == _PAPERS_METHODS:
        yield from figure("paper-nmse", papers, "nmse", style, privacy_caption(papers.rows))
        yield from figure("paper-ser", papers, "ser", style, _IN_THE_CLEAR)
    for score in COVERED_SCORES:
        rows = [row for row in run.rows if row.get(score) is not None]
        labelled = _with_remarks(style, run) if score == "ser_private" else style
        yield from figure(score, run, score, labelled, privacy_caption(rows))
    decoders = {row["method"] for row in run.rows if row["ser_private"] is not None}
    labels = {name: f"{style.label(name)} (own decisions)" for name in decoders} | _AS_DECODED
    labelled = dataclasses.replace(style, labels={**style.labels, **labels}) if decoders else style
    for score in _AS_DECODED:
        decoded = run._replace(rows=[as_decoded(row, score) for row in run.rows])
        remark = _IN_THE_CLEAR
        if decoders:
            remark = " Own decisions are from a method's own messages, and any other curve is from"
            remark += " detection statistics, which are outside every guarantee."
        yield from figure(score, decoded, score, labelled, remark)
    if decoders:
        yield from figure("ser_clear", run, "ser", style, _IN_THE_CLEAR)
    yield from figure("spectral_efficiency", run, "spectral_efficiency", style, _IN_THE_CLEAR)


def _with_remarks(style: Style, run: Run) -> Style:
    remarked = {
        row["method"]: f"{style.label(row['method'])} ({_REMARKS[row['guarantee_kind']]})"
        for row in run.rows
        if row["guarantee_kind"] in _REMARKS
    }
    return dataclasses.replace(style, labels={**style.labels, **remarked})


def user_distribution(steps: list[Row], run: Run, style: Style) -> Figure:
    """The CDF of the users' SERs, with a panel for each point."""
    curves: dict[str, dict[str, list[Row]]] = {}
    for step in steps:
        point = point_words(step, run, style.label)
        curves.setdefault(point, {}).setdefault(step["method"], []).append(step)
    caption = settings_caption(run, bars=False) + (
        " A method's own decisions are shown if it has any. Each curve starts at the share of "
        "users with no error."
    )
    shown = list(curves)[:MOST_PANELS]
    if len(curves) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(curves)} panels."
    figure, panels = style.panels(caption, len(shown), sharex=True, sharey=True)
    lines = style.lines(list(dict.fromkeys(step["method"] for step in steps)))
    left = min((step["ser"] for step in steps if step["ser"]), default=1e-3) / 2
    for axes, point in zip(panels, shown, strict=True):
        for method, curve in curves[point].items():
            rates = [max(step["ser"], left) for step in curve]
            shares = [step["share_at_most"] for step in curve]
            axes.plot(
                [*rates, 1], [*shares, 1], drawstyle="steps-post", markevery=0.25, **lines[method]
            )
        axes.set(xscale="log", xlim=(left, 1), xlabel="A user's symbol error rate")
        plain_log_ticks(axes.xaxis)
        axes.set_title(textwrap.fill(style.label(point), 45))
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("Share of users at or below")
    style.legend(figure, {style.label(method): line for method, line in lines.items()})
    return figure


# With fewer wrong blocks than this, the plain draws give way to the estimate.
_ENOUGH_WRONG_BLOCKS = 20


def waterfall_figure(run: Run, style: Style) -> Iterator[tuple[str, Figure]]:
    rows = [point for row in run.rows if (point := _best_point(row))]
    if not rows:
        return
    caption = settings_caption(run) + (
        " Filled markers are from plain draws, and open ones from subset simulation. A method's "
        "own decisions are shown if it has any. Unresolved points with no error are left out."
    )
    labelled = Style({**style.labels, "ber": "Bit error rate"}, style.title, style.for_paper)
    yield "waterfall", score_figure(run._replace(rows=rows), "ber", labelled, caption)


def _best_point(row: Row) -> Row | None:
    row = as_decoded(as_decoded(row, "ber"), "block_error")
    wrong = (row["block_error"] or 0) * row["realizations"]
    if wrong < _ENOUGH_WRONG_BLOCKS and row.get("ber_rare"):
        rare = {f"ber{end}": row[f"ber_rare{end}"] for end in ("", "_lo", "_hi")}
        return row | rare | {"open_marker": True}
    return row | {"open_marker": False} if row["ber"] else None
