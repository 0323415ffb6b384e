"""Others' symbol error rates, to show beside a run's own."""

from collections.abc import Iterator
from dataclasses import dataclass

from pcmc.config.schema import PublishedSettings
from pcmc.methods.contract import Method
from pcmc.plan.measurement import Measurement, Point, Row, Run, Table
from pcmc.report.cells import score_cell, table_of
from pcmc.results.rows import as_decoded


@dataclass(frozen=True, eq=False)
class Published(Measurement):
    """It computes nothing."""

    @classmethod
    def plan(cls, point: Point, method: Method) -> None:
        return None

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        published = PublishedSettings(**run.record["config"].get("published", {}))
        rows = [row for row in run.rows if row["ser"] is not None]
        if not (published.results and rows):
            return
        columns = {"SER": lambda row: score_cell("ser")(as_decoded(row, "ser")), "from": _basis}
        table = table_of(
            "Symbol error rates beside published ones:",
            rows,
            columns,
            "The last lines are other people's figures. Lower is better.",
            [f"Published by {published.source}. They do not follow your settings."],
        )
        gap = [""] * (len(table.headings) - 3)
        theirs = [[*gap, x.receiver, f"{x.ser:g}", "published"] for x in published.results]
        yield table._replace(cells=table.cells + theirs)


def _basis(row: Row) -> str:
    return f"{row['fusion']} detection" if row["ser_private"] is None else "its own decisions"
