"""Redraw the table and figures of a results folder: `pcmc plot FOLDER`."""

import argparse
from pathlib import Path

from pcmc.commands.endings import short_errors, spell_out_symbols
from pcmc.errors import InputError
from pcmc.report.figures import draw_figures
from pcmc.report.terminal import Terminal
from pcmc.results.tables import read_results


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc plot", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", help="draw only these")
    parser.add_argument("--title")
    arguments = parser.parse_args()
    with short_errors():
        rows, run = read_results(arguments.folder)
        present = list(dict.fromkeys(row["method"] for row in rows))
        for method in arguments.methods or ():
            if method not in present:
                raise InputError(
                    f"{method!r} is not in these results; choose from {', '.join(present)}"
                )
        rows = [row for row in rows if row["method"] in (arguments.methods or present)]
        if arguments.title is not None:
            run["config"]["title"] = arguments.title
        draw_figures(arguments.folder, rows, run)
        terminal = Terminal()
        terminal.show_table(rows)
        terminal.show_rates(rows, run.get("rates", []))
        terminal.say(f"figures: {arguments.folder}")
