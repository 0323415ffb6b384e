"""Compare two methods of a results folder on their shared draws: `pcmc compare FOLDER A B`."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.library.results import load
from pcmc.notices import warning
from pcmc.report.tables.cells import Table
from pcmc.report.terminal import Terminal
from pcmc.results.rows import point_label


def _choice(text: str) -> Any:
    key, equals, value = text.partition("=")
    return {key: value} if equals else text


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc compare", description=__doc__)
    parser.add_argument("folder", type=Path)
    for name in ("first", "second"):
        parser.add_argument(name, help="a method, or KEY=VALUE for a key that was swept")
    parser.add_argument("--score", default="nmse_per_ap", help="a column (default: %(default)s)")
    arguments = parser.parse_args()
    with short_errors(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        first, second = _choice(arguments.first), _choice(arguments.second)
        pairs = load(arguments.folder).compare(first, second, arguments.score)
    cells = [
        [
            ", ".join(filter(None, [pair.get("method"), point_label(pair, pairs)])) or "-",
            f"{pair['difference']:.3g}",
            f"{pair['difference_lo']:.3g} to {pair['difference_hi']:.3g}",
            f"{pair['p_value']:.2g}",
            f"{pair['units']:,} {pair['unit']}s",
        ]
        for pair in pairs
    ]
    title = f"{arguments.score} of {arguments.first} less that of {arguments.second}:"
    headings = ["point", "difference", "95% interval", "p", "paired over"]
    cautions = dict.fromkeys(warning(f"{each.message}") for each in caught)
    Terminal().show(
        [Table(title, headings, cells), "Each p is for its own point alone.", *cautions]
    )
