"""Redraw the table and figures of a results folder: `pcmc plot FOLDER`."""

import argparse
from pathlib import Path

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.errors import InputError
from pcmc.formats import read_results
from pcmc.pipeline.presenting import closing_line, draw_figures, show
from pcmc.report.terminal import Terminal


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc plot", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", help="draw only these")
    parser.add_argument("--title")
    parser.add_argument(
        "--style",
        choices=["default", "ieee"],
        default="default",
        help="ieee writes NAME_ieee.pdf: one column wide, with no caption",
    )
    arguments = parser.parse_args()
    with short_errors():
        run = read_results(arguments.folder)
        present = list(dict.fromkeys(row["method"] for row in run.rows))
        for method in arguments.methods or ():
            if method not in present:
                raise InputError(
                    f"{method!r} is not in these results; choose from {', '.join(present)}"
                )
        rows = [row for row in run.rows if row["method"] in (arguments.methods or present)]
        run = run._replace(rows=rows)
        if arguments.title is not None:
            run.record["config"]["title"] = arguments.title
        notices = draw_figures(arguments.folder, run, arguments.style)
        terminal = Terminal()
        show(terminal, run)
        terminal.say(*notices, closing_line(arguments.folder))
