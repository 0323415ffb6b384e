"""Every figure of a run."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from pcmc.measurements.delivery import BOUND
from pcmc.measurements.packets import Packets
from pcmc.report.captions import settings_caption
from pcmc.report.figures.accuracy import score_figures, user_distribution, waterfall_figure
from pcmc.report.figures.attack import location_figures
from pcmc.report.figures.attack_price import tradeoff_figure
from pcmc.report.figures.curves import score_figure
from pcmc.report.figures.maps import coverage_figure, layout_figure
from pcmc.report.figures.rates import rate_figures
from pcmc.report.figures.style import Style
from pcmc.report.figures.trust import trust_figure
from pcmc.report.labels import logarithmic_columns, plain_columns
from pcmc.report.tables.packets import bounded_rows, packet_rows, terms_of
from pcmc.report.tables.trust import trust_rows
from pcmc.results.run import Run


def all_figures(run: Run, style: Style) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its file's stem."""
    yield from score_figures(run, style, logarithmic_columns(run))
    if run.tables.get("user_ser"):
        yield "user_ser", user_distribution(run.tables["user_ser"], run, style)
    for column in plain_columns(run):
        caption, log = settings_caption(run), column.is_logarithmic
        yield column.name, score_figure(run, column.name, style, caption, log=log)
    yield from _packet_figures(run, style)
    if any(row.get("rare_status") for row in run.rows):
        yield from waterfall_figure(run, style)
    if run.tables.get("coverage"):
        yield "coverage", coverage_figure(run, style)
    if attacked := [row for row in run.rows if row.get("location_view")]:
        yield from _attack_figures(run._replace(rows=attacked), style)
    yield from rate_figures(run, style)
    if "layout" in run.record:
        yield "layout", layout_figure(run.record, style)


def _packet_figures(run: Run, style: Style) -> Iterator[tuple[str, Figure]]:
    coded = run._replace(rows=packet_rows(run))
    for column in Packets.columns:
        name, log = column.name, column.is_logarithmic
        if column.is_mean and any(row[name] is not None for row in coded.rows):
            yield name, score_figure(coded, name, style, settings_caption(coded), log=log)
    if rows := bounded_rows(run):
        caption = " ".join([settings_caption(run._replace(rows=rows), bars=False), *terms_of(rows)])
        yield BOUND, score_figure(run, BOUND, style, caption)


def _attack_figures(run: Run, style: Style) -> Iterator[tuple[str, Figure]]:
    yield from location_figures(run, style)
    if any(row["location_error_sent_m"] is not None for row in run.rows):
        yield "location_vs_ser", tradeoff_figure(run, style)
    if not style.for_paper and (table := trust_rows(run)):
        yield "trust", trust_figure(table, run, style)
