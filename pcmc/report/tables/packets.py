"""Lost packets, and the bound for packets on a schedule."""

from collections.abc import Iterator

from pcmc.measurements.delivery import ASSUMPTIONS, BOUND
from pcmc.plan.columns import Row
from pcmc.report.tables.cells import Table, score_cell, table_of
from pcmc.results.run import Run


def packet_tables(run: Run) -> Iterator[Table | str]:
    if rows := packet_rows(run):
        yield table_of(
            "Packets, with 95% intervals:",
            rows,
            {
                "lost, own decisions": score_cell("packet_error_private"),
                "goodput, own decisions": score_cell("goodput_private"),
                "lost, in the clear": score_cell("packet_error"),
                "goodput, in the clear": score_cell("goodput"),
            },
            "Each user sends one packet in a block. The goodput, in bit/s/Hz, counts the data bits "
            "of those that arrive.",
            ["Detection in the clear is outside every guarantee."],
        )
    if rows := bounded_rows(run):
        yield table_of(
            "What packets on a fixed schedule can tell of positions:",
            rows,
            {
                "watching": lambda row: f"{row['delivery_watched_s']:g} s",
                "a block fails, at most": lambda row: f"{row['delivery_failure_bound']:.2g}",
                "bound": lambda row: f"{row[BOUND]:.2g}",
                "bit/s/Hz": lambda row: f"{row['delivery_rate']:.3g}",
                "delay": lambda row: f"{row['delivery_delay_ms']:g} ms",
            },
            "The APs have lost packets sent again, and hand packets on at fixed times. So the "
            "central processor sees no error unless a packet is late, or passes its check wrongly.",
            ["No attacker's chance rises by more than the bound; 1 says nothing.", *terms_of(rows)],
        )


def packet_rows(run: Run) -> list[Row]:
    return [row for row in run.rows if row.get("packet_data_bits") and "packet_error" in row]


def bounded_rows(run: Run) -> list[Row]:
    return [row for row in run.rows if row.get("delivery_assumptions")]


def terms_of(rows: list[Row]) -> list[str]:
    """What the bounds of these rows cost and assume."""
    each = dict.fromkeys(row["delivery_assumptions"].partition(". ")[0] + "." for row in rows)
    if len(each) > 3:
        return ["Each has its own time, rate and delay, which results.csv gives.", ASSUMPTIONS]
    return [*each, ASSUMPTIONS]
