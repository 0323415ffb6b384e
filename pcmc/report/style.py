"""One look for every figure, and one colour, marker and line for each method."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pcmc.files.writing import replacing
from pcmc.methods.registry import METHODS

RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_SPARE_COLOURS, _SPARE_MARKERS = ("#AA3377", "#117733", "#663300", "#004488"), ">d8H1234"


def looks(methods: list[str]) -> dict[str, dict[str, Any]]:
    """Line properties for each method, in the legend's order."""
    own = sorted(set(methods) - METHODS.keys())
    table = {name: kind.look for name, kind in METHODS.items() if name in methods} | {
        name: (_SPARE_COLOURS[i % 4], _SPARE_MARKERS[i % 8], "-") for i, name in enumerate(own)
    }
    return {
        name: {
            "color": colour,
            "marker": marker,
            "linestyle": line,
            "markerfacecolor": colour if line == "-" else "none",
            "markersize": 7 if marker == "*" else 5,
            "linewidth": 1.2,
        }
        for name, (colour, marker, line) in table.items()
    }


def new_figure(title: str | None, note: str, size: tuple[float, float] = (6.0, 4.0)) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontsize=10, parse_math=False)
    text = textwrap.fill(note, int(19 * size[0]))
    figure.supxlabel(text, fontsize=6.5, color="0.25", x=0.01, ha="left", parse_math=False)
    return figure


def save(figure: Figure, folder: Path, name: str) -> None:
    for form, options in (("png", {"dpi": 170}), ("pdf", {"metadata": {"CreationDate": None}})):
        with replacing(folder / f"{name}.{form}") as file:
            figure.savefig(file, format=form, **options)  # type: ignore[arg-type]
        # The layout is solved once; solving it again would take as long as drawing.
        figure.set_layout_engine("none")
