"""Tables of gains, alone or stacked."""

import itertools
import re
from dataclasses import replace

import numpy as np

from pcmc.config.radio import MAX_APS, LayoutSettings
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, read_variable, refuse_too_many, refuse_where
from pcmc.files.axes import arrange, named_axes
from pcmc.files.containers.stored import refuse_size
from pcmc.files.conventions import NAMES
from pcmc.files.fixes import Fix, Unsettled
from pcmc.files.gain_units import as_linear
from pcmc.files.table import APS, USERS, TextTable, counts_up, words

_ORDER = ("layout", "ap", "user")
GAINS = ArraySpec("layout", lambda shape: sum(size > 1 for size in shape) in (2, 3))
NOT_GAINS = {"distance", "dist", "x", "y", "z", "lat", "lon", "latitude", "longitude", "height"}
NOT_GAINS |= {"time", "timestamp", "frequency", "freq", "angle", "azimuth", "elevation", "los"}


def read_gains(layout: LayoutSettings) -> LoadedArray:
    """Linear gains as (layouts, APs, users): β, or the SNR where the units are db_over_noise."""
    loaded = read_variable(layout, GAINS)
    said, axes = [loaded.variable.rpartition(".")[2], loaded.stored.units], None
    if layout.long and not loaded.table and loaded.values.ndim == 2:
        loaded = replace(loaded, table=TextTable.of_numbers(loaded.values, loaded.file))
    if loaded.table:
        loaded, axes, titles = _from_table(loaded, loaded.table, layout)
        said += titles
    if np.iscomplexobj(loaded.values):
        raise InputError(
            f"{loaded.file} holds complex values, but gains are real; for channel realizations use "
            "channels.file"
        )
    if loaded.values.ndim == 2 and not layout.columns:
        _refuse_other_columns(loaded, layout)
    loaded = _arranged(as_linear(loaded, layout, said, axes), axes, layout)
    refuse_too_many(loaded.values.shape[1], MAX_APS, "APs", loaded.file, "layout")
    return loaded


def _from_table(
    loaded: LoadedArray, table: TextTable, layout: LayoutSettings
) -> tuple[LoadedArray, list[str] | None, list[str]]:
    if table.is_long or (layout.long and len(table.header) > 2):
        values, title = _from_long_form(table)
        loaded = loaded.remark(f"one row a link, with the value in {title or 'the last column'}")
        return loaded.holding(values), list(_ORDER), [title]
    if not layout.columns:
        kept = table.without_labels()
        kept = kept.take([i for i, t in enumerate(kept.header) if not NOT_GAINS & set(words(t))])
        if not kept.header:
            raise InputError(f"no header of {loaded.file} names a gain; set layout.columns")
        if dropped := len(table.header) - len(kept.header):
            loaded = loaded.remark(f"without {dropped} of its columns, for not being gains")
        table = kept
    by_ap = all(APS & set(words(title)) and not USERS & set(words(title)) for title in table.header)
    axes = ["user", "ap"] if by_ap and len(table.header) > 1 else None
    return replace(loaded, array=table.numbers(), table=table), axes, list(table.header)


def _refuse_other_columns(loaded: LoadedArray, layout: LayoutSettings) -> None:
    """Refuse to take every column for gains, if some look like ids or distances."""
    values, width, file = loaded.values, loaded.values.shape[1], loaded.file
    skipped = loaded.stored.shape[-1] - width
    every = list(range(skipped + 1, skipped + width + 1))
    all_gains = Fix({"layout.columns": every}, "gains in all columns")
    if layout.long is None and width == 3 and (values[:, :2] == np.round(values[:, :2])).all():
        aps, users = (len(np.unique(column)) for column in values.T[:2])
        if min(aps, users) > 1 and aps * users == len(values):
            long = Fix({"layout.long": True}, "one link a row")
            fixes = [long, all_gains._replace(keys={"layout.long": False})]
            raise Unsettled(f"{file} may have one row a link (AP, user, value)", fixes)
    if pair := _distances_and_decibels(values):
        distances, decibels = (every[column] for column in pair)
        units = "loss_db" if values[:, pair[1]].min() > 0 else "db"
        raise Unsettled(
            f"{file} has a column {distances} that looks like the distances for the decibels in "
            f"column {decibels}",
            [
                Fix({"layout.columns": [decibels], "layout.units": units}, "the decibels alone"),
                all_gains,
            ],
        )
    table = loaded.table or TextTable.of_numbers(values, file)
    has_ids = table.may_be_ids(0) if table.is_text else len(values) > 3 and counts_up(values[:, 0])
    if width > 1 and not skipped and has_ids:
        others = Fix({"layout.columns": every[1:]}, "gains without that column")
        raise Unsettled(f"{file} has a first column that may hold ids", [others, all_gains])


def _distances_and_decibels(table: np.ndarray) -> tuple[int, int] | None:
    """Two columns of which the second follows the logarithm of the first, as path loss does."""
    for first, second in itertools.permutations(
        range(table.shape[1]) if table.shape[1] <= 8 else (), 2
    ):
        distance, level = table[:, first], abs(table[:, second])
        # A value that recurs at the top stands for no path.
        is_mark = (level == level.max()) & (np.sum(level == level.max()) > 1)
        kept = np.isfinite(distance + level) & ~is_mark
        distance, level = distance[kept], level[kept]
        if kept.sum() < 5 or not 0 < 2 * distance.min() < distance.max() or level.min() < 20:
            continue
        from scipy import stats  # Slow to import, and seldom needed.

        fit = stats.linregress(np.log10(distance), level)
        if 10 < fit.slope < 70 and fit.pvalue < (1e-3 if fit.rvalue > 0.7 else 1e-6):
            return first, second
    return None


def _from_long_form(table: TextTable) -> tuple[np.ndarray, str]:
    keys = [table.column_of(things) for things in ({"layout", "setup", "drop"}, APS, USERS)]
    keys = keys if table.is_long else [None, 0, 1]
    rest = table.take([i for i in range(len(table.header)) if i not in keys])
    rest = rest.without_labels() if rest.header else rest
    columns = [i for i, title in enumerate(rest.header) if not NOT_GAINS & set(words(title))]
    if len(columns) != 1:
        raise InputError(
            f"{table.name} has one row a link, and {len(columns)} columns that may be its gain; "
            "set layout.columns to those of the AP, the user and the value"
        )
    places = tuple(
        np.zeros(len(table.cells), int) if key is None else _ranks(table.cells[:, key])
        for key in keys
    )
    shape = tuple(int(each.max()) + 1 for each in places)
    refuse_size(shape, table.name)
    counts, values = np.zeros(shape, int), np.zeros(shape, rest.take(columns).numbers().dtype)
    np.add.at(counts, places, 1)
    refuse_where(counts > 1, table.name, "several rows", _ORDER, "keep one, as with layout.rows")
    refuse_where(
        counts == 0,
        table.name,
        "no row",
        _ORDER,
        "add it; no path is 0 if linear, -inf in dB and inf as a loss",
    )
    values[places] = rest.take(columns).numbers()[:, 0]
    return values, rest.header[columns[0]]


def _ranks(ids: np.ndarray) -> np.ndarray:
    """In natural order, so that AP10 follows AP9."""

    def natural(name: str) -> list[tuple[int, str]]:
        return [
            (int(part), "") if part.isdigit() else (-1, part) for part in re.split(r"(\d+)", name)
        ]

    order = {name: rank for rank, name in enumerate(sorted(set(map(str, ids)), key=natural))}
    return np.array([order[str(name)] for name in ids])


def _arranged(loaded: LoadedArray, axes: list[str] | None, layout: LayoutSettings) -> LoadedArray:
    if loaded.values.ndim == 1:
        loaded = loaded.holding(loaded.values[:, None])
    if layout.axes != "auto" and axes != list(_ORDER):
        axes = list(layout.axes)
    elif axes is None and (named := named_axes(loaded, _ORDER)):
        loaded, axes = named
    elif axes is None and _is_the_books(loaded):
        axes = ["ap", "user", "layout"][: loaded.values.ndim]
    elif axes is None:
        return _in_usual_order(loaded)
    return arrange(loaded, axes, _ORDER, "layout.axes")


def _is_the_books(loaded: LoadedArray) -> bool:
    """Whether it has the book's name, and is a stack from MATLAB or has the last axes of R."""
    if loaded.variable != NAMES["layout"][0]:
        return False
    is_matlab_stack = loaded.stored.from_matlab and loaded.values.ndim == 3
    return is_matlab_stack or loaded.beside.get("R", ())[2:] == loaded.values.shape


def _in_usual_order(loaded: LoadedArray) -> LoadedArray:
    """Assume at least as many APs as users. MATLAB's layouts come last, and others' first."""
    shape = loaded.values.shape
    sizes = [size for size in shape if size > 1] if len(shape) > 3 else shape
    orders = [["ap", "user"], ["user", "ap"]]
    if len(shape) > 2:
        orders = [["layout", "ap", "user"], ["ap", "user", "layout"]]
        if loaded.stored.from_matlab and shape[0] > 1:
            orders.reverse()

    def is_plausible(axes: list[str]) -> bool:
        return len(sizes) != len(axes) or sizes[axes.index("ap")] >= sizes[axes.index("user")]

    if len(shape) == 2 and not is_plausible(orders[0]):
        raise Unsettled(
            f"{loaded.file} would have {shape[1]} users and {shape[0]} APs, which looks swapped",
            [
                Fix({"layout.axes": orders[1]}, "APs in its columns"),
                Fix({"layout.axes": orders[0]}, "APs in its rows"),
            ],
        )
    fitting = list(filter(is_plausible, orders))
    axes = fitting[0] if fitting else list(_ORDER)
    if len(fitting) != 1 and len(sizes) == len(axes) and (len(sizes) == 2 or 1 not in sizes):
        loaded = loaded.warn(
            f"does not name its axes, so they are taken to be {','.join(axes)}; state the order "
            "in layout.axes"
        )
    return arrange(loaded, axes, _ORDER, "layout.axes", is_assumed=True)
