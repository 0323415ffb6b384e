"""Curves of several columns or runs on one pair of axes, each with its own look and label."""

import itertools
import re
import weakref
from collections.abc import Iterable
from typing import NamedTuple

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from pcmc.report.figures.curves import Lines
from pcmc.report.figures.style import DASHES, SPARE_COLOURS

_COLOURS = (*SPARE_COLOURS, *(to_hex(colormaps["tab20"](n)) for n in range(20)))
_MARKERS = "os^vD<>phPX*"
# As in "Mean uplink SE, L-MMSE, optimal LSFD (bit/s/Hz)".
_PARTS = re.compile(r"(?P<quantity>[^,]*?)(?:, (?P<variant>.*?))?(?P<unit>(?: \([^()]*\))*)", re.S)


class _Curve(NamedTuple):
    name: str
    # The label of its column, and the one that it has in the legend.
    column: str
    label: str


_curves: weakref.WeakKeyDictionary[Line2D, _Curve] = weakref.WeakKeyDictionary()


def unlike_those_on(axes: Axes, lines: Lines) -> Lines:
    """The lines, with another colour, marker and dash wherever the axes have that colour."""
    colours = {to_hex(line.get_color()) for line in axes.lines}
    markers = {line.get_marker() for line in axes.lines}
    taken = colours | {to_hex(line["color"]) for line in lines.values()}
    spare_colours = _unused_first(_COLOURS, [x for x in _COLOURS if to_hex(x) in taken])
    spare_markers = _unused_first(_MARKERS, markers | {x["marker"] for x in lines.values()})
    dashes = DASHES[len(axes.lines) // len(lines) % len(DASHES)]
    fresh = dict(lines)
    for name, line in lines.items():
        if to_hex(line["color"]) in colours:
            look = {"color": next(spare_colours), "marker": next(spare_markers)}
            fresh[name] = line | look | {"linestyle": dashes, "markerfacecolor": "none"}
    return fresh


def _unused_first(choices: Iterable[str], used: Iterable[object]) -> "itertools.cycle[str]":
    return itertools.cycle(sorted(choices, key=set(used).__contains__))


def label_curves(axes: Axes, added: Iterable[Line2D]) -> None:
    """Note that the added curves are of the y axis's column; then label all, and that axis."""
    for line in added:
        name, column = str(line.get_label()), axes.get_ylabel()
        if name.startswith("_"):
            continue
        # The same method and column may come from another run.
        taken = {(x.name, x.column) for other in axes.lines if (x := _curves.get(other))}
        numbered = [name, *(f"{name} ({n + 2})" for n in range(len(taken)))]
        name = next(each for each in numbered if (each, column) not in taken)
        line.set_label(name)
        _curves[line] = _Curve(name, column, name)
    own = {line: _curves[line] for line in axes.lines if line in _curves}
    columns = list(dict.fromkeys(curve.column for curve in own.values()))
    if len(columns) > 1:
        common, apart = _axis_and_legend_labels(columns)
        axes.set_ylabel(common, parse_math=False)
        for line, curve in own.items():
            # A label that the user has changed stays.
            if line.get_label() == curve.label:
                _curves[line] = curve._replace(label=f"{curve.name}, {apart[curve.column]}")
                line.set_label(_curves[line].label)
    for text in axes.legend().get_texts():
        text.set_parse_math(False)


def _axis_and_legend_labels(labels: list[str]) -> tuple[str, dict[str, str]]:
    """What the columns' labels share, for the axis; and what tells each from the others."""
    parts = {label: match for label in labels if (match := _PARTS.fullmatch(label))}
    quantities = dict.fromkeys(x["quantity"] for x in parts.values())
    units = {x["unit"] for x in parts.values()}
    unit = units.pop() if len(units) == 1 else ""
    if (
        len(parts) == len(labels)
        and len(quantities) == 1
        and all(x["variant"] for x in parts.values())
    ):
        return "".join(quantities) + unit, {label: x["variant"] for label, x in parts.items()}
    return " / ".join(quantities) + unit, {label: label.removesuffix(unit) for label in labels}
