"""Give an array's axes their meaning, from the user's list or the file's own names."""

import math
from collections.abc import Sequence

import numpy as np

from pcmc.errors import InputError
from pcmc.files.arrays import LoadedArray
from pcmc.files.table import APS, USERS, words

_DRAWS = {"realization", "realisation", "experiment", "cycle", "trial", "batch", "snapshot", "run"}
_SYNONYMS = {
    "antenna": {"antenna", "ant", "host", "hostname", "element", "chain"},
    "subcarrier": {"subcarrier", "carrier", "frequency", "freq", "tone", "sc"},
    "part": {"part", "complex", "reim", "ri", "iq"},
    "path": {"path", "ray"},
    "slot": {"slot", "symbol", "time", "sample"},
    "realization": _DRAWS | {"time", "sample", "frame", "block"},
    "layout": _DRAWS | {"layout", "setup", "drop", "sample", "time"},
    "ap": APS,
    "user": USERS,
}


def named_axes(loaded: LoadedArray, known: Sequence[str]) -> tuple[LoadedArray, list[str]] | None:
    """The file's own names, if all of its longer axes have one that is `known`."""
    if not loaded.stored.dimensions or loaded.table:
        return None
    axes, values = [], loaded.values
    for name, size in zip(loaded.stored.dimensions, values.shape, strict=True):
        said = {form for word in words(name) for form in (word, word.removesuffix("s"))}
        axes.append(next((a for a, names in _SYNONYMS.items() if a in known and said & names), ""))
        if size > 1 and not axes[-1]:
            return None
    kept = values.reshape([size for size, axis in zip(values.shape, axes, strict=True) if axis])
    remark = f"axes by their names ({', '.join(loaded.stored.dimensions)})"
    return loaded.holding(kept).remark(remark), [axis for axis in axes if axis]


def arrange(
    loaded: LoadedArray,
    axes: Sequence[str],
    order: Sequence[str],
    option: str,
    *,
    is_assumed: bool = False,
) -> LoadedArray:
    """Put the named `axes` in `order`. One that is not named gets length 1.

    One that is named twice is merged, `part` is joined, and paths are added.
    """
    axes = list(axes)
    values, dropped = _without_unit_axes(loaded.values, len(axes))
    is_real = not np.iscomplexobj(values)
    if is_real and values.ndim == len(axes) + 1 and "part" not in axes and values.shape[-1] == 2:
        axes.append("part")
    if loaded.stored.from_matlab and values.ndim == len(axes) - 1:
        values = values[..., None]
    if values.ndim != len(axes):
        names = ", ".join([*order, "part"])
        longer = max(1, sum(size > 1 for size in values.shape))
        raise InputError(
            f"{loaded.file} has shape {loaded.values.shape}, but {option} names {len(axes)} axes "
            f"({','.join(axes)}); name each of its {longer} longer axes in order, from "
            f"{names}"
        )
    if dropped:
        loaded = loaded.warn(
            f"has shape {loaded.values.shape}, and axis {' and '.join(map(str, dropped))} of "
            f"length 1 was dropped to read it as {','.join(axes)}; if that is wrong, name "
            f"every axis in {option}"
        )
    loaded = loaded.remark(f"{'assuming the axes' if is_assumed else 'stored as'} {','.join(axes)}")
    if "part" in axes:
        place = axes.index("part")
        if values.shape[place] != 2 or np.iscomplexobj(values):
            raise InputError(
                f"{loaded.file} is {values.dtype} of shape {values.shape}, so axis {place + 1} "
                f"cannot be its real and imaginary parts; correct {option}"
            )
        values = values.take(0, place) + 1j * values.take(1, place)
        del axes[place]
    while "path" in axes:
        values, loaded = values.sum(axes.index("path")), loaded.remark("its paths added up")
        axes.remove("path")
    groups = [[place for place, axis in enumerate(axes) if axis == name] for name in order]
    sizes = [math.prod(values.shape[place] for place in group) for group in groups]
    ordered = values.transpose([place for group in groups for place in group])
    return loaded.read_as(ordered.reshape(sizes), order)


def _without_unit_axes(values: np.ndarray, count: int) -> tuple[np.ndarray, list[int]]:
    """The array with axes of length 1 dropped, last first, until `count` remain.

    Also gives those that were not trailing, counted from 1, since dropping them is a guess.
    """
    guessed: list[int] = []
    while values.ndim > count and 1 in values.shape:
        axis = values.ndim - 1 - values.shape[::-1].index(1)
        if axis < values.ndim - 1:
            guessed.insert(0, axis + 1)
        values = values.squeeze(axis)
    return values, guessed


def split_antennas(loaded: LoadedArray, antennas: int, option: str) -> LoadedArray:
    """Make each run of `antennas` antennas an AP. The antenna axis follows the AP axis."""
    values, place = loaded.values, loaded.axes.index("ap")
    total = values.shape[place + 1]
    if total % antennas:
        raise InputError(
            f"the {total} antennas of {loaded.file} do not split into APs of {antennas}; "
            f"set {option} to a divisor of {total}"
        )
    shape = (*values.shape[:place], -1, antennas, *values.shape[place + 2 :])
    return loaded.read_as(values.reshape(shape), loaded.axes)
