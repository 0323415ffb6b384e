"""The errors on the terminal. An ε stands only beside the scores that it covers."""

import functools
from collections.abc import Callable, Iterator

from pcmc.config.schema import PublishedSettings
from pcmc.core.privacy.guarantee import CLAIMED, Kind
from pcmc.measurements.rare import UNRESOLVED
from pcmc.plan.columns import Row
from pcmc.report.captions import methods_of_kind
from pcmc.report.tables.cells import Table, score_cell, table_of
from pcmc.results.rows import as_decoded
from pcmc.results.run import Run

_MARKS = {Kind.CONDITIONAL: "*", Kind.CLAIMED: "‡"}


def accuracy_tables(run: Run) -> Iterator[Table | str]:
    rows = run.rows
    yield table_of(
        "Channel estimation, with 95% intervals:",
        rows,
        {
            "NMSE": score_cell("nmse"),
            "per-AP NMSE": score_cell("nmse_per_ap"),
            "SER from its messages": functools.partial(_error_rate, "ser_private"),
            "ε sum": functools.partial(_epsilon, "true_epsilon_sum"),
            "ε per AP": functools.partial(_epsilon, "true_epsilon_per_ap"),
        },
        "NMSE is the estimate's squared error over the channel's energy: 0 is perfect, and 1 is "
        "what guessing zero gives. Per-AP NMSE averages that ratio over the APs. An ε of 0 is the "
        "most private, and inf is no protection.",
        _footnotes(rows),
    )
    if detected := [row for row in rows if row["ser"] is not None]:
        is_raw = any(row.get("fusion") == "centralized" for row in detected)
        yield table_of(
            f"Detection from {'raw samples' if is_raw else 'statistics'} sent in the clear, "
            "outside every guarantee:",
            detected,
            {
                "SER": functools.partial(_error_rate, "ser"),
                "bit/s/Hz": score_cell("spectral_efficiency"),
            },
            "The SER is the share of data symbols that are decided wrongly. These statistics can "
            "give the users' positions away, whatever ε the channel estimation has.",
        )
    if any(0 in (row["ser"], row["ser_private"]) for row in rows):
        yield "'0 in N' is no error in N symbols; results.csv has an upper bound."


def _footnotes(rows: list[Row]) -> Iterator[str]:
    yield "ε is at the run's δ, for one AP's estimation messages, summed or singly."
    if fewer := {row["honest_aps"] for row in rows if _has_dishonest_aps(row)}:
        yield f"ε sum is for {' or '.join(map(str, sorted(fewer)))} honest APs."
    if methods_of_kind(rows, Kind.CONDITIONAL):
        yield "* Holds only while every AP's samples stay within the paper's bound L."
    if methods_of_kind(rows, Kind.CLAIMED):
        yield f"‡ This guarantee is {CLAIMED}."
    if any(row["true_epsilon_sum"] is None and row["true_epsilon_per_ap"] for row in rows):
        yield "? The sum of quantised messages has no known ε beyond that of each message."


def _has_dishonest_aps(row: Row) -> bool:
    return (row.get("honest_aps") or row["num_aps"]) < row["num_aps"]


def _error_rate(column: str, row: Row) -> str:
    if row[column] == 0:
        return f"0 in {row['realizations'] * row['num_users'] * row['tau_d']:,}"
    return score_cell(column)(row)


def _epsilon(column: str, row: Row) -> str:
    if row["guarantee_kind"] == Kind.DECISIONS:
        return "-"
    if row["guarantee_kind"] == Kind.REFUTED:
        return "refuted"
    if row[column] is None:
        return "?"
    return f"{row[column]:.3g}{_MARKS.get(row['guarantee_kind'], '')}"


def _basis(row: Row) -> str:
    return f"{row['fusion']} detection" if row["ser_private"] is None else "its own decisions"


def published_tables(run: Run) -> Iterator[Table | str]:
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


def _estimated(column: str, row: Row) -> str:
    return UNRESOLVED if row[column] is None else score_cell(column)(row)


def rare_error_tables(run: Run) -> Iterator[Table | str]:
    rows = [row for row in run.rows if row.get("rare_status")]
    if not rows:
        return
    rows = [as_decoded(as_decoded(row, "ber"), "block_error") for row in rows]
    columns: dict[str, Callable[[Row], str]] = {
        "blocks with an error": functools.partial(_estimated, "block_error_rare"),
        "in plain draws": lambda row: (
            f"{round(row['block_error'] * row['realizations'])} in {row['realizations']:,}"
        ),
        "BER": functools.partial(_estimated, "ber_rare"),
        "BER in plain draws": lambda row: score_cell("ber")(row) if row["ber"] else "-",
    }
    yield table_of(
        "Rare errors, of a method's own decisions if it has any:",
        rows,
        columns,
        "Subset simulation steers draws towards errors, and so reaches rates at which plain "
        "draws meet none. Where both have a figure, the two should agree.",
        ["These are estimates by subset simulation. No privacy bound rests on them."],
    )
