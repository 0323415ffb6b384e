"""Tables of gains, alone or stacked."""

import itertools
import re
from dataclasses import replace

import numpy as np

from pcmc.config.radio import MAX_APS, Layout
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, read_variable, refuse_too_many, refuse_where
from pcmc.files.axes import arrange, named_axes
from pcmc.files.containers.stored import refuse_size
from pcmc.files.table import APS, USERS, Table, words
from pcmc.wording import counted

_ORDER = ("layout", "ap", "user")
_USUAL = ("gainOverNoisedB", "beta", "betas", "BETAA", "beta_db", "gains", "gain", "pathloss")
GAINS = ArraySpec("layout", _USUAL, lambda shape: sum(size > 1 for size in shape) in (2, 3))
_LOSS = {"loss", "losses", "pathloss", "pl", "attenuation"}
_NOT_GAINS = {"distance", "dist", "x", "y", "z", "lat", "lon", "latitude", "longitude", "height"}
_NOT_GAINS |= {"time", "timestamp", "frequency", "freq", "angle", "azimuth", "elevation", "los"}


def read_gains(layout: Layout) -> LoadedArray:
    """Linear gains as (layouts, APs, users): β, or the SNR where the units are db_over_noise."""
    loaded = read_variable(layout, GAINS)
    said, axes = [loaded.variable.rpartition(".")[2], loaded.stored.units], None
    if loaded.table:
        loaded, axes, titles = _from_table(loaded, loaded.table, layout)
        said += titles
    values = loaded.values
    if np.iscomplexobj(values):
        raise InputError(
            f"{loaded.file} holds complex values, but gains are real; for channel realizations use "
            "channels.file"
        )
    place = (
        ("row", "column")
        if values.ndim == 2
        else [f"axis {n + 1} entry" for n in range(values.ndim)]
    )
    refuse_where(
        np.isnan(values), loaded.file, "NaN or a gap", axes or place, "write 0 (linear) for no path"
    )
    units = layout.units if layout.units != "linear" else _stated_units(said, values)
    if not layout.columns:
        _refuse_distances(values, loaded.file)
    _refuse_other_units(values, units, loaded.file)
    if units == "linear" and values.max() > 1:
        loaded = loaded.warn(
            f"has linear gains up to {values.max():.3g}, though a path cannot amplify; if they are "
            "in dB, set layout.units, and if a column is not a gain, set layout.columns"
        )
    with np.errstate(over="ignore"):
        gains = (
            values if units == "linear" else 10 ** (values / (-10 if units == "loss_db" else 10))
        )
    refuse_where(np.isinf(gains), loaded.file, "an infinite gain", place, "check layout.units")
    settings: dict[str, object] = {"layout.units": units}
    if (
        units != layout.units
        and "noise" in words(loaded.variable)
        and layout.reference_power_dbm == 30
    ):
        # As the book's code defines that variable.
        settings["layout.reference_power_dbm"] = 0
        loaded = loaded.remark("the SNR for 1 mW")
    loaded = _arranged(replace(loaded.holding(gains), settings=settings), axes, layout)
    refuse_too_many(loaded.values.shape[1], MAX_APS, "APs", loaded.file, "layout")
    return loaded.remark(f"units {units}")


def _from_table(
    loaded: LoadedArray, table: Table, layout: Layout
) -> tuple[LoadedArray, list[str] | None, list[str]]:
    if table.is_long or (layout.long and len(table.header) > 2):
        values, title = _from_long_form(table)
        loaded = loaded.remark(f"one row a link, with the value in {title or 'the last column'}")
        return loaded.holding(values), list(_ORDER), [title]
    if not layout.columns:
        kept = table.without_labels()
        kept = kept.take([i for i, t in enumerate(kept.header) if not _NOT_GAINS & set(words(t))])
        if not kept.header:
            raise InputError(f"no header of {loaded.file} names a gain; set layout.columns")
        if (
            kept.is_text
            and len(kept.header) > 1
            and kept.header == table.header
            and kept.may_be_ids(0)
        ):
            others = ",".join(map(str, range(2, len(kept.header) + 1)))
            raise InputError(
                f"the first column of {loaded.file} may hold ids; set layout.columns=[{others}] to "
                f"skip it, or [1,{others}] to keep it"
            )
        if dropped := len(table.header) - len(kept.header):
            loaded = loaded.remark(f"without {dropped} of its columns, for not being gains")
        table = kept
    if layout.long is None and _has_repeating_ids(table.numbers()) and not layout.columns:
        raise InputError(
            f"{loaded.file} may have one row a link (AP, user, value); set layout.long=true if so, "
            "or layout.long=false"
        )
    by_ap = all(APS & set(words(title)) and not USERS & set(words(title)) for title in table.header)
    axes = ["user", "ap"] if by_ap and len(table.header) > 1 else None
    return loaded.holding(table.numbers()), axes, list(table.header)


def _has_repeating_ids(values: np.ndarray) -> bool:
    if values.shape[1] != 3 or (values[:, :2] != np.round(values[:, :2])).any():
        return False
    aps, users = (len(np.unique(column)) for column in values.T[:2])
    return min(aps, users) > 1 and aps * users == len(values)


def _from_long_form(table: Table) -> tuple[np.ndarray, str]:
    keys = [table.column_of(things) for things in ({"layout", "setup", "drop"}, APS, USERS)]
    keys = keys if table.is_long else [None, 0, 1]
    rest = table.take([i for i in range(len(table.header)) if i not in keys])
    rest = rest.without_labels() if rest.header else rest
    columns = [i for i, title in enumerate(rest.header) if not _NOT_GAINS & set(words(title))]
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
    refuse_where(counts == 0, table.name, "no row", _ORDER, "add it, with 0 (linear) for no path")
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


def _stated_units(said: list[str], values: np.ndarray) -> str:
    """What the names and headers say, where that leaves no doubt; otherwise linear."""
    stated = {word for text in said for word in words(text)}
    like_losses = bool(stated & _LOSS) and values.min() > 20 and values.max() < 400
    is_db = "db" in stated or (like_losses and "linear" not in stated)
    if is_db and stated & {"noise", "snr"}:
        return "db_over_noise"
    if is_db and (stated & _LOSS) and values.min() > 0:
        return "loss_db"
    return "db" if is_db else "linear"


def _arranged(loaded: LoadedArray, axes: list[str] | None, layout: Layout) -> LoadedArray:
    shape = loaded.values.shape
    if layout.axes != "auto" and axes != list(_ORDER):
        axes = list(layout.axes)
    elif axes is None and (named := named_axes(loaded, _ORDER)):
        loaded, axes = named
    elif axes is None and len(shape) > 2:
        first, last = list(_ORDER), [*_ORDER[1:], "layout"]
        sizes = [size for size in shape if size > 1] if len(shape) > 3 else shape
        usual = (last, first) if loaded.stored.from_matlab and shape[0] > 1 else (first, last)
        fitting = [
            each
            for each in usual
            if len(sizes) != 3 or sizes[each.index("ap")] >= sizes[each.index("user")]
        ]
        axes = (fitting or [first])[0]
        if len(fitting) != 1 and 1 not in sizes:
            other = last if axes == first else first
            loaded = loaded.warn(
                f"does not say which axis has the layouts; if [{','.join(axes)}] is wrong, set "
                f"layout.axes, as in layout.axes=[{','.join(other)}]"
            )
    elif axes is None:
        axes = ["ap", "user"]
        if len(shape) == 2 and shape[0] < shape[1]:
            raise InputError(
                f"{loaded.file} has {counted(shape[0], 'row')} (APs) and {shape[1]} columns "
                "(users), which looks swapped; set layout.axes=[user,ap], or layout.axes=[ap,user] "
                "if it is right"
            )
    if len(shape) == 1:
        loaded = loaded.holding(loaded.values[:, None])
    hints = {2: "[ap,user]", 3: "[layout,ap,user]"}
    return arrange(loaded, axes, _ORDER, "layout.axes", hints)


def _refuse_distances(table: np.ndarray, name: str) -> None:
    """Refuse a table in which one column follows the logarithm of another, as path loss does."""
    if table.ndim != 2 or len(table) < 5 or table.shape[1] > 8 or not np.isfinite(table).all():
        return
    for first, second in itertools.permutations(range(table.shape[1]), 2):
        distance, level = table[:, first], table[:, second]
        if distance.min() <= 0 or distance.max() < 2 * distance.min() or abs(level).min() < 20:
            continue
        from scipy import stats  # Slow to import, and seldom needed.

        fit = stats.linregress(np.log10(distance), abs(level))
        if 10 < fit.slope < 70 and fit.rvalue > 0.7 and fit.pvalue < 1e-3:
            units = "loss_db" if level.min() > 0 else "db"
            every = ",".join(str(column + 1) for column in range(table.shape[1]))
            raise InputError(
                f"column {first + 1} of {name} looks like the distances for the decibels in column "
                f"{second + 1}; set layout.columns=[{second + 1}] and layout.units={units}, or "
                f"layout.columns=[{every}] if all are gains"
            )


def _refuse_other_units(table: np.ndarray, units: str, name: str) -> None:
    low, high = table.min(), table.max()
    finite = table[np.isfinite(table)]
    if units == "linear" and low < 0:
        guess = "negative values look like dB; set layout.units=db or db_over_noise"
    elif units == "linear" and low > 1 and finite.size and finite.max() < 400:
        guess = "gains above 1 look like dB; set layout.units=loss_db or db_over_noise"
    elif units != "linear" and low >= 0 and high < 0.01:
        guess = "these look linear; set layout.units=linear"
    elif units == "db" and low > 0:
        guess = "positive values look like losses; set layout.units=loss_db or db_over_noise"
    elif units == "loss_db" and high < 0:
        guess = "negative values look like gains; set layout.units=db"
    else:
        return
    raise InputError(f"{name} runs from {low:.3g} to {high:.3g} under units={units}: {guess}")
