"""Show a run's results: on the terminal, and as figures."""

from pathlib import Path

from pcmc.measurements.registry import MEASUREMENTS, all_labels
from pcmc.plan.measurement import Run
from pcmc.report.terminal import Terminal
from pcmc.results.tables import write_table
from pcmc.wording import number_among


def show(terminal: Terminal, run: Run) -> None:
    value = run.record["config"].get("table_value")
    chosen = [row for row in run.rows if row["sweep_value"] == value]
    if value is not None and 0 < len(chosen) < len(run.rows):
        axis, values = chosen[0]["sweep_axis"], [row["sweep_value"] for row in run.rows]
        point = f"{axis}={number_among(value, values)}"
        terminal.say(f"\nAt {point}. results.csv and the figures have every value.")
        run = run._replace(rows=chosen)
    terminal.show(item for kind in MEASUREMENTS for item in kind.display(run))


def draw_figures(folder: Path, run: Run, style_name: str = "default") -> list[str]:
    """Write every figure and derived table, from the results alone. Gives any notices."""
    # Imported here, since a sweep from Python may draw nothing.
    from pcmc.report.fonts import missing_font_notices
    from pcmc.report.layout_map import layout_figure
    from pcmc.report.style import Style

    style = Style(all_labels(), run.record["config"]["title"], for_paper=style_name == "ieee")
    missing: set[str] = set()
    with style.active():
        for kind in MEASUREMENTS:
            for name, content in kind.files(run, style):
                if isinstance(content, list):
                    write_table(folder / f"{name}.csv", content)
                else:
                    missing |= style.save(content, folder, name)
        if "layout" in run.record:
            missing |= style.save(layout_figure(run.record, style), folder, "layout")
    return missing_font_notices(missing)
