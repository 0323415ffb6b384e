"""The units of a table of gains: as the user, the file or its range of values has them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcmc.config.radio import LayoutSettings
from pcmc.errors import InputError
from pcmc.files.arrays import LoadedArray, refuse_where
from pcmc.files.conventions import BOOK_REFERENCE_DBM
from pcmc.files.fixes import Fix, Unsettled
from pcmc.files.table import words

LOSS = {"loss", "losses", "pathloss", "pl", "attenuation"}
_NO_PATH = {"linear": "0", "db": "-inf", "loss_db": "inf", "db_over_noise": "-inf"}
_DEFAULT_REFERENCE_DBM = 30
_MEANINGS = {
    "db_over_noise": "SNRs in dB",
    "db": "gains in dB",
    "loss_db": "losses in dB",
    "linear": "linear gains",
}


def as_linear(
    loaded: LoadedArray, layout: LayoutSettings, said: list[str], axes: Sequence[str] | None
) -> LoadedArray:
    """`said` has the file's names, headers and units. They count unless the user gives dB."""
    values = loaded.values
    # A zero is no evidence, since people write it for no path whatever the units.
    seen = values[np.isfinite(values) & (values != 0)]
    seen = seen if seen.size else np.zeros(1)
    stated = layout.units if layout.units != "linear" else _stated(said, seen)
    units = stated or "linear"
    _refuse_other_units(loaded.file, seen, units)
    place = [f"axis {n + 1} entry" for n in range(values.ndim)]
    place = list(axes or (("row", "column") if values.ndim == 2 else place))
    fix = f"in {units}, write {_NO_PATH[units]} for no path"
    refuse_where(np.isnan(values), loaded.file, "NaN or a gap", place, fix)
    if units in ("db", "loss_db") and abs(seen).min() > 20:
        refuse_where(values == 0, loaded.file, "0 dB, a link with no loss at all,", place, fix)
    with np.errstate(over="ignore"):
        gains = (
            values if units == "linear" else 10 ** (values / (-10 if units == "loss_db" else 10))
        )
    refuse_where(np.isinf(gains), loaded.file, "an infinite gain", place, fix)
    loaded = replace(loaded.holding(gains), settings={"layout.units": units})
    loaded = loaded.remark(f"units {units}" if stated else "assuming linear gains")
    if units == "linear" and seen.max() > 1:
        loaded = loaded.warn(
            f"has linear gains up to {seen.max():.3g}, though a path cannot amplify; if they are "
            "in dB, set layout.units, and if a column is not a gain, set layout.columns"
        )
    return _with_reference(loaded, layout) if units == "db_over_noise" else loaded


def _stated(said: list[str], seen: np.ndarray) -> str | None:
    stated = {word for text in said for word in words(text)}
    like_losses = bool(stated & LOSS) and seen.min() > 20 and seen.max() < 400
    if "db" not in stated and (not like_losses or "linear" in stated):
        return "linear" if "linear" in stated else None
    if stated & {"noise", "snr"}:
        return "db_over_noise"
    return "loss_db" if stated & LOSS and seen.min() > 0 else "db"


def _refuse_other_units(file: str, seen: np.ndarray, units: str) -> None:
    """Refuse values that no links have in these units."""
    low, high = seen.min(), seen.max()
    like_db = low < 0 or (low > 1 and (high < 400 or (seen == np.round(seen)).all()))
    like_linear = low >= 0 and high < 0.01
    is_possible = {
        "linear": not like_db,
        "db": not like_linear and low <= 0 and high <= 250,
        "loss_db": not like_linear and high >= 0 and low >= -250,
        "db_over_noise": not like_linear and high <= 250,
    }
    if is_possible[units]:
        return
    others = [other for other in _MEANINGS if is_possible[other]]
    # SNRs lie about 0 dB, and gains or losses far from it.
    if low > 20 or np.median(seen) < -50:
        others.sort(key=lambda other: other == "db_over_noise")
    doubt = "look like dB" if units == "linear" else f"cannot be {_MEANINGS[units]}"
    problem = f"{file} has values from {low:.3g} to {high:.3g}, which {doubt}"
    if not others:
        raise InputError(f"{problem}; check the file, and layout.columns")
    raise Unsettled(problem, [Fix({"layout.units": x}, _MEANINGS[x]) for x in others])


def _with_reference(loaded: LoadedArray, layout: LayoutSettings) -> LoadedArray:
    """The book's variable is the SNR for 1 mW. That is taken only if the units were not typed."""
    key, power = "layout.reference_power_dbm", layout.reference_power_dbm
    if "noise" in words(loaded.variable) and power == _DEFAULT_REFERENCE_DBM:
        if layout.units == "db_over_noise":
            loaded = loaded.warn(
                f"names its gains as the book does, whose SNRs are for {BOOK_REFERENCE_DBM} dBm, "
                f"but typed units take them to be for {power:g} dBm; if they are the book's, set "
                f"{key}={BOOK_REFERENCE_DBM}"
            )
        else:
            power = BOOK_REFERENCE_DBM
            loaded = replace(loaded, settings={**loaded.settings, key: power})
            return loaded.remark(f"assuming the SNR at {power} dBm, as in the book")
    return loaded.remark(f"the SNR at {power:g} dBm")
