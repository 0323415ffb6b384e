"""Show a run's results: on the terminal, as figures, and in the report."""

from pathlib import Path

from pcmc.config.keys import flatten
from pcmc.config.repeating import as_call
from pcmc.notices import Notice
from pcmc.pipeline.settings import compose
from pcmc.report.labels import all_labels, with_claims
from pcmc.report.tables.all import all_tables
from pcmc.report.tables.cells import Table
from pcmc.report.tables.trust import trust_rows
from pcmc.report.terminal import Terminal
from pcmc.results.run import Run
from pcmc.results.tables import REPORT_FILE, write_table
from pcmc.wording import counted, number_among

_MOST_LINES = 40


def show(terminal: Terminal, run: Run, *, has_report: bool = True) -> list[Table]:
    """Print the main tables, and give them. Without a report to hold the rest, print that too."""
    value = run.record["config"].get("table_value")
    chosen = [row for row in run.rows if row["sweep_value"] == value]
    if value is not None and 0 < len(chosen) < len(run.rows):
        axis, values = chosen[0]["sweep_axis"], [row["sweep_value"] for row in run.rows]
        terminal.say(f"\nAt {axis}={number_among(value, values)} only:")
        run = run._replace(rows=chosen)
    items = list(all_tables(run, with_overviews=has_report))
    if run.record["config"].get("table_score"):
        items = items[:1]
    elif has_report:
        items = [_cut_short(x) for x in items if isinstance(x, Table) and not x.is_detail]
    terminal.show(items)
    return [item for item in items if isinstance(item, Table)]


def _cut_short(table: Table) -> Table:
    more = len(table.cells) - _MOST_LINES
    if more <= 0:
        return table
    rest = f"The report has {counted(more, 'more line')}."
    return table._replace(cells=table.cells[:_MOST_LINES], key=(rest, *table.key))


def closing_line(folder: Path) -> str:
    return f"report: {folder / REPORT_FILE}"


def draw_figures(folder: Path, run: Run, style_name: str = "default") -> list[Notice]:
    """Write every figure, derived table and the report, from the results alone. Gives any notices.

    A paper's figures have no captions, and leave a report that is there as it is.
    """
    # Imported here, since a sweep from Python may draw nothing.
    from pcmc.report.leftovers import remove_earlier_figures
    from pcmc.report.page import write_report

    if trust := trust_rows(run):
        write_table(folder / "trust.csv", trust)
    notices = _draw(folder, run, for_paper=True)[1] if style_name == "ieee" else []
    if style_name != "ieee" or not (folder / REPORT_FILE).exists():
        stems, notices = _draw(folder, run, for_paper=False)
        run = run._replace(record=run.record | {"commands": commands_of(run)})
        remove_earlier_figures(folder / REPORT_FILE, kept=stems)
        write_report(folder / REPORT_FILE, run, all_tables(run), stems, all_labels())
    return notices


def commands_of(run: Run) -> list[str]:
    """What repeats it. For a folder that does not say, a call with its changes to the defaults."""
    if "commands" in run.record:
        return run.record["commands"]
    defaults, settings = flatten(compose().model_dump(mode="json")), flatten(run.record["config"])
    changes = {key: x for key, x in settings.items() if key not in defaults or defaults[key] != x}
    return [as_call(changes)]


def _draw(folder: Path, run: Run, *, for_paper: bool) -> tuple[list[str], list[Notice]]:
    """Gives the figures' stems, and any notices."""
    # Imported here, since Matplotlib is slow to load and a sweep from Python may draw nothing.
    from pcmc.report.figures.all import all_figures
    from pcmc.report.figures.fonts import missing_font_notices
    from pcmc.report.figures.style import Style

    style = Style(with_claims(all_labels(run), run), run.record["config"]["title"], for_paper)
    stems, missing = [], set[str]()
    with style.active():
        for stem, figure in all_figures(run, style):
            stems.append(stem)
            missing |= style.save(figure, folder, stem)
    return stems, missing_font_notices(missing)
