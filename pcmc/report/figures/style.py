"""One look for every figure, and one colour, marker and line for each method."""

import itertools
import math
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import rcParams
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from pcmc.files.writing import replacing
from pcmc.report.figures.fonts import add_fallback_fonts, usual_families
from pcmc.wording import encodable

# Colour, marker and line, in the order of a legend.
_METHODS = {
    "fw": ("#0072B2", "o", "-"),
    "svd": ("#D55E00", "s", "-"),
    "fw_tight": ("#332288", "P", "-"),
    "svd_tight": ("#882255", "X", "-"),
    "symbol_vote": ("#009E73", "D", "-"),
    "decision_feedback": ("#DDAA33", "d", "-"),
    "soft_feedback": ("#AA4499", "H", "-"),
    "als": ("#44AA99", ">", "-"),
    "npfw": ("#56B4E9", "h", "--"),
    "npsvd": ("#E69F00", "p", "--"),
    "pilot_only": ("#777777", "v", ":"),
    "pilot_lmmse": ("#999933", "<", ":"),
    "local": ("#CC79A7", "^", ":"),
    "genie": ("#000000", "*", "-."),
    "perfect": ("#444444", "x", "-."),
}
SPARE_COLOURS = ("#AA3377", "#117733", "#004488", "#EE7733", "#663300", "#0099BB", "#555555")
SPARE_MARKERS = ">8H1234+x"
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)))

_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "text.usetex": False,
    # Users' text stays text, whatever dollar signs it has.
    "text.parse_math": False,
}
_PAPER_RC: Any = _RC | {
    "font.family": ["STIXGeneral", "DejaVu Serif"],
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
}
_COLUMN_INCHES = 3.5
# The least ratio of a logarithmic axis's ends at which its numbers still differ.
_NARROWEST = 1.05
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Style:
    """How figures look. One `for_paper` fills a journal's column, and has no title or caption."""

    labels: Mapping[str, str]
    title: str | None = None
    for_paper: bool = False

    def active(self) -> Any:
        usual: Any = {"font.family": usual_families()}
        return matplotlib.rc_context(_PAPER_RC if self.for_paper else _RC | usual)

    def label(self, name: Any) -> str:
        return self.labels.get(str(name), str(name))

    def lines(self, methods: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Line properties for each method, in the legend's order."""
        present = set(methods)
        table = {name: look for name, look in _METHODS.items() if name in present}
        spare = zip(itertools.cycle(SPARE_COLOURS), itertools.cycle(SPARE_MARKERS), strict=False)
        table |= {name: (*next(spare), "-") for name in sorted(present - table.keys())}
        return {
            name: {
                "color": colour,
                "marker": marker,
                # In grey, only dashes and markers tell lines apart.
                "linestyle": DASHES[place % len(DASHES)] if self.for_paper else line,
                "markerfacecolor": colour if line == "-" else "none",
                "markersize": (4 if self.for_paper else 5) + (2 if marker == "*" else 0),
                "linewidth": 1.0 if self.for_paper else 1.2,
            }
            for place, (name, (colour, marker, line)) in enumerate(table.items())
        }

    def figure(self, caption: str, size: tuple[float, float] = (6.6, 4.0)) -> Figure:
        if self.for_paper:
            height = max(2.9, _COLUMN_INCHES * size[1] / size[0])
            return Figure(figsize=(_COLUMN_INCHES, height), layout="constrained")
        figure = Figure(figsize=size, layout="constrained")
        if self.title:
            figure.suptitle(textwrap.fill(encodable(self.title), int(11 * size[0])), fontsize=10)
        text = textwrap.fill(caption, int(19 * size[0]))
        figure.supxlabel(text, fontsize=6.5, color="0.25", x=0.01, ha="left")
        return figure

    def panels(self, caption: str, count: int, **shared: bool) -> tuple[Figure, list[Any]]:
        """A figure with so many axes. In a journal's column they are stacked."""
        columns = 1 if self.for_paper else math.ceil(count**0.5)
        lines = -(-count // columns)
        if count == 1:
            figure = self.figure(caption)
        elif self.for_paper:
            figure = self.figure(caption, (_COLUMN_INCHES, 0.8 + 1.7 * lines))
        else:
            figure = self.figure(caption, (2.2 + 3.2 * columns, 1.0 + 2.8 * lines))
        grid = list(figure.subplots(lines, columns, squeeze=False, **shared).ravel())  # type: ignore[call-overload]
        for axes in grid[count:]:
            axes.remove()
        return figure, grid[:count]

    def legend(self, figure: Figure, entries: Mapping[str, Mapping[str, Any]]) -> None:
        """`entries` has each label's line properties."""
        handles, labels = [Line2D([], [], **line) for line in entries.values()], list(entries)
        if self.for_paper:
            columns = 2 if max(map(len, labels)) < 30 else 1
            # The figure's height allows for a few lines of legend.
            more_lines = max(0, math.ceil(len(labels) / columns) - 4)
            points = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
            figure.set_figheight(figure.get_figheight() + 1.5 * points / 72 * more_lines)
            figure.legend(
                handles, labels, loc="outside lower center", ncols=columns, handlelength=3
            )
        else:
            figure.legend(handles, labels, loc="outside right center", handlelength=3)

    def save(self, figure: Figure, folder: Path, name: str) -> set[str]:
        """Gives the characters that no installed font has."""
        missing = add_fallback_fonts(figure)
        formats: dict[str, Any] = {f"{name}.png": {"dpi": 170}, f"{name}.pdf": {}}
        if self.for_paper:
            formats = {f"{name}_ieee.pdf": {}}
        for file_name, options in formats.items():
            with replacing(folder / file_name) as file, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing from")
                form = file_name.rpartition(".")[2]
                undated = {"CreationDate": None} if form == "pdf" else None
                figure.savefig(file, format=form, metadata=undated, **options)
            # The layout is solved once; solving it again would take as long as drawing.
            figure.set_layout_engine("none")
        return missing


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis without Matplotlib's mathematical text, which is slow to set.

    Call it once the data are drawn: it also widens an axis on which they are all but equal.
    """
    low, high = axis.get_view_interval()
    if 0 < low <= high < _NARROWEST * low:
        middle = math.sqrt(low * high)
        set_limits = getattr(axis.axes, f"set_{axis.axis_name}lim")  # type: ignore[attr-defined]
        # With auto=None, a later curve scales the axis again.
        set_limits(middle / _NARROWEST, middle * _NARROWEST, auto=None)

    def major(value: float, _: Any) -> str:
        if value <= 0 or 0.01 <= value <= 1000:
            return f"{value:g}"
        exponent = math.floor(math.log10(value) + 1e-9)
        power, factor = f"10{str(exponent).translate(_RAISED)}", f"{value / 10**exponent:.3g}"
        return power if factor == "1" else f"{factor}×{power}"

    def minor(value: float, _: Any) -> str:
        low, high = sorted(axis.get_view_interval())
        if low <= 0 or high > 100 * low:
            # Over two decades, at least two powers of ten are already labelled.
            return ""
        is_narrow = high < 3 * low
        leading_digit = f"{value:e}"[0]
        if is_narrow or leading_digit in ("2", "5"):
            return major(value, _)
        return ""

    if len(axis.axes.figure.axes) > 2 and not 0 < high <= 100 * low:
        # Unlabelled ticks would take most of the time to draw many panels.
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(major))
    axis.set_minor_formatter(FuncFormatter(minor))
