"""A figure for each score."""

import dataclasses
from collections.abc import Collection, Iterator
from typing import Any

from matplotlib.figure import Figure

from pcmc.plan.measurement import Run
from pcmc.privacy.guarantee import Kind
from pcmc.report.captions import privacy_caption, settings_caption
from pcmc.report.curves import score_figure
from pcmc.report.style import Style
from pcmc.results.rows import as_decoded

_COVERED = ("nmse", "nmse_per_ap", "ser_private")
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

    for score in _COVERED:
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
