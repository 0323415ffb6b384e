"""A figure for each score."""

import dataclasses
from collections.abc import Collection, Iterator

from matplotlib.figure import Figure

from pcmc.plan.measurement import Run
from pcmc.privacy.guarantee import Kind
from pcmc.report.captions import privacy_caption, settings_caption
from pcmc.report.curves import score_figure
from pcmc.report.style import Style

_COVERED = ("nmse", "nmse_per_ap", "ser_private")
_IN_THE_CLEAR = ("ser", "ber", "spectral_efficiency")
_REMARKS = {Kind.NONE: "unprotected", Kind.UNKNOWN: "not analysed", Kind.DECISIONS: "no ε"}


def score_figures(
    run: Run, style: Style, logarithmic: Collection[str]
) -> Iterator[tuple[str, Figure]]:
    config = run.record["config"]
    modulations = run.grid.get("system.modulation")
    # With QPSK, the bit error rate is all but half the symbol error rate.
    is_qpsk = (modulations or [config["system"]["modulation"]]) == ["qpsk"]
    for score in (*_COVERED, *_IN_THE_CLEAR):
        rows = [row for row in run.rows if row.get(score) is not None]
        if not rows or (score == "ber" and is_qpsk):
            continue
        caption = settings_caption(run._replace(rows=rows))
        if score in _COVERED:
            caption += privacy_caption(rows)
        else:
            caption += " Detection statistics are outside every guarantee."
        if any(row[score] == 0 for row in rows):
            caption += " A point at 0 had no error; results.csv has its upper bound."
        labelled = _with_remarks(style, run) if score == "ser_private" else style
        yield score, score_figure(run, score, labelled, caption, log=score in logarithmic)


def _with_remarks(style: Style, run: Run) -> Style:
    remarked = {
        row["method"]: f"{style.label(row['method'])} ({_REMARKS[row['guarantee_kind']]})"
        for row in run.rows
        if row["guarantee_kind"] in _REMARKS
    }
    return dataclasses.replace(style, labels={**style.labels, **remarked})
