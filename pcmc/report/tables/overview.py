"""One score as one small table: a line for each method, and a column for each swept value."""

import textwrap
from collections.abc import Mapping

from pcmc.core.privacy.guarantee import Kind
from pcmc.report.captions import privacy_caption
from pcmc.report.tables.cells import Table
from pcmc.results.run import Run
from pcmc.wording import number_among

_COLUMNS = 100
_PRIVACY = {
    Kind.EXACT: "exact ε",
    Kind.CONDITIONAL: "ε by the paper's formula",
    Kind.CLAIMED: "its author's claim",
    Kind.DECISIONS: "decisions alone",
    Kind.SILENT: "sends nothing",
    Kind.NONE: "none",
    Kind.UNKNOWN: "not analysed",
}


def overview(run: Run, score: str, labels: Mapping[str, str]) -> Table:
    """It has no intervals. A grid has a line for each method and combination."""
    axis, values = (
        run.rows[0]["sweep_axis"],
        list(dict.fromkeys(x["sweep_value"] for x in run.rows)),
    )
    lines: dict[str, dict[float | None, float | None]] = {}
    privacy = {}
    for row in run.rows:
        name = ", ".join(filter(None, [row["method"], row.get("grid")]))
        lines.setdefault(name, {})[row["sweep_value"]] = row[score]
        privacy[name] = "none" if score == "ser" else _PRIVACY[row["guarantee_kind"]]
    cells = [
        [name, *("-" if own.get(x) is None else f"{own[x]:.2g}" for x in values), privacy[name]]
        for name, own in lines.items()
    ]
    along = f", against {labels.get(axis, axis)}" if axis else ""
    key = "Detection statistics are outside every guarantee."
    if score != "ser":
        key = privacy_caption(run.rows).strip()
    return Table(
        f"{labels[score]}{along} (lower is better):",
        ["method", *(number_among(x, values) if axis else score for x in values), "privacy"],
        cells,
        "These are means. The next table has their intervals.",
        (textwrap.fill(key, _COLUMNS),),
    )
