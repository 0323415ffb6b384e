"""A score as one small table: a line for each method, and a column for each swept value."""

import textwrap
from collections.abc import Iterator, Mapping

from pcmc.core.privacy.guarantee import Kind
from pcmc.report.captions import COVERED_SCORES, claim_mark, privacy_caption
from pcmc.report.labels import all_labels, plain_columns
from pcmc.report.tables.cells import Table
from pcmc.results.run import Run
from pcmc.wording import SCREEN_WIDTH, number_among

# More would not fit across a screen.
_MOST_VALUES = 12
_PRIVACY = {
    Kind.EXACT: "exact ε",
    Kind.CONDITIONAL: "ε by the paper's formula",
    Kind.CLAIMED: "its author's claim",
    Kind.REFUTED: "none",
    Kind.DECISIONS: "decisions alone",
    Kind.SILENT: "sends nothing",
    Kind.NONE: "none",
    Kind.UNKNOWN: "not analysed",
}


def main_overviews(run: Run) -> Iterator[Table]:
    """A table for each main score of a sweep along one axis; none for any other run."""
    if run.grid or not 1 < len({row["sweep_value"] for row in run.rows}) <= _MOST_VALUES:
        return
    scores = ["nmse", "ser", "spectral_efficiency"]
    if any(row["guarantee_kind"] == Kind.DECISIONS for row in run.rows):
        scores.append("ser_private")
    for score in scores + [column.name for column in plain_columns(run)]:
        if rows := [row for row in run.rows if row.get(score) is not None]:
            yield overview(run._replace(rows=rows), score, all_labels(run))


def overview(run: Run, score: str, labels: Mapping[str, str]) -> Table:
    """It has no intervals. A grid has a line for each method and combination."""
    axis = run.rows[0]["sweep_axis"]
    values = list(dict.fromkeys(row["sweep_value"] for row in run.rows))
    lines: dict[str, dict[float | None, float | None]] = {}
    privacy = {}
    for row in run.rows:
        name = ", ".join(filter(None, [row["method"] + claim_mark(row), row.get("grid")]))
        lines.setdefault(name, {})[row["sweep_value"]] = row[score]
        privacy[name] = _PRIVACY[row["guarantee_kind"]] if score in COVERED_SCORES else "none"
    headings = ["method", *(number_among(x, values) if axis else score for x in values)]
    cells = [
        [name, *("-" if own.get(x) is None else f"{own[x]:.2g}" for x in values)]
        for name, own in lines.items()
    ]
    title = labels.get(score, score) + (f", against {labels.get(axis, axis)}" if axis else "")
    guide = "These are means. A later table has their intervals."
    if score not in (*COVERED_SCORES, "ser"):
        return Table(f"{title}:", headings, cells, guide, has_intervals=False)
    return Table(
        f"{title} (lower is better):",
        [*headings, "privacy"],
        [[*line, privacy[line[0]]] for line in cells],
        guide,
        _key(run, score),
        has_intervals=False,
    )


def _key(run: Run, score: str) -> tuple[str, ...]:
    key = "Detection statistics are outside every guarantee."
    if score in COVERED_SCORES:
        key = privacy_caption(run.rows).strip()
    if any(row[score] == 0 for row in run.rows) and score.startswith("ser"):
        key += " For a 0, results.csv has an upper bound."
    return (textwrap.fill(key.strip(), SCREEN_WIDTH),) if key else ()
