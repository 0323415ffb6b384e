"""The waterfall: the BER against the swept value, with plain and rare points marked apart."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from pcmc.plan.measurement import Row, Run
from pcmc.report.captions import settings_caption
from pcmc.report.curves import score_figure
from pcmc.report.style import Style
from pcmc.results.rows import as_decoded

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
