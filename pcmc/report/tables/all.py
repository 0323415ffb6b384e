"""Every table of a run, in the order of showing."""

from collections.abc import Iterator

from pcmc.measurements.rates.downlink import DOWNLINK
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.report.labels import all_labels, plain_columns
from pcmc.report.tables.accuracy import accuracy_tables, published_tables, rare_error_tables
from pcmc.report.tables.cells import Table, score_cell, table_of
from pcmc.report.tables.overview import main_overviews, overview
from pcmc.report.tables.packets import packet_tables
from pcmc.report.tables.privacy import attack_tables, decision_tables
from pcmc.report.tables.rates import energy_tables, rate_tables
from pcmc.results.run import Run


def all_tables(run: Run, *, with_overviews: bool = True) -> Iterator[Table | str]:
    """Each table is followed by any remarks on it."""
    chosen = run.record["config"].get("table_score")
    if chosen:
        yield overview(run, chosen, all_labels())
    # The attack leads, since the other tables would mislead without it.
    yield from attack_tables(run)
    overviews = list(main_overviews(run)) if with_overviews and not chosen else []
    yield from overviews
    for item in _means_with_intervals(run):
        yield item._replace(is_detail=bool(overviews)) if isinstance(item, Table) else item
    yield from rare_error_tables(run)
    yield from decision_tables(run)
    yield from packet_tables(run)
    yield from rate_tables(UPLINK, run)
    yield from rate_tables(DOWNLINK, run)
    yield from energy_tables(run)
    yield from published_tables(run)


def _means_with_intervals(run: Run) -> Iterator[Table | str]:
    yield from accuracy_tables(run)
    if columns := plain_columns(run):
        are_own = "own_scores" in run.record
        yield table_of(
            f"{'Your own' if are_own else 'Further'} scores, with 95% intervals:",
            run.rows,
            {column.name: score_cell(column.name) for column in columns},
            "Each column is the mean of one score over the realizations.",
        )
