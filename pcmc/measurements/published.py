"""Others' symbol error rates, to show beside a run's own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from pcmc.config.values import Number, Section, Setting, Text
from pcmc.methods.contract import Method
from pcmc.plan.measurement import Measurement, Point, Row, Run, Table
from pcmc.report.cells import score_cell, table_of
from pcmc.results.rows import as_decoded


class Result(Section):
    receiver: Text
    ser: Annotated[Number, Field(ge=0, le=1)]


class PublishedSettings(Section):
    source: Text | None = None
    results: tuple[Result, ...] = ()

    @model_validator(mode="after")
    def _credited(self) -> Self:
        if self.results and not self.source:
            raise ValueError("set published.source to say whose results these are")
        return self


@dataclass(frozen=True, eq=False)
class Published(Measurement):
    """It computes nothing."""

    settings = (Setting("published", PublishedSettings, PublishedSettings(), changes="display"),)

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
