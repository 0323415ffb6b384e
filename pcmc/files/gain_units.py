"""The units of a table of gains: as the user, the file or its range of values has them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcmc.config.radio import LayoutSettings
from pcmc.files.arrays import LoadedArray, refuse_where
from pcmc.files.choices import Choice, holding
from pcmc.files.conventions import BOOK_REFERENCE_DBM
from pcmc.files.table import words

LOSS = {"loss", "losses", "pathloss", "pl", "attenuation"}
_NO_PATH = {"linear": "0", "db": "-inf", "loss_db": "inf", "db_over_noise": "-inf"}
_DEFAULT_REFERENCE_DBM = 30
_TOO_STRONG = "no link has in dB"


def as_linear(
    loaded: LoadedArray, layout: LayoutSettings, said: list[str], axes: Sequence[str] | None
) -> LoadedArray:
    """`said` has the file's names, headers and units. They count unless the user gives dB."""
    values = loaded.values
    # A zero is no evidence, since people write it for no path whatever the units.
    seen = values[np.isfinite(values) & (values != 0)]
    seen = seen if seen.size else np.zeros(1)
    stated = layout.units if layout.units != "linear" else _stated(said, seen)
    choices, units = _choices(seen), stated or "linear"
    own = choices[units]._replace(keys={}) if choices[units].against else choices[units]
    loaded = loaded.settle(own, list(choices.values()), is_assumed=not stated)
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
    if stated:
        loaded = loaded.remark(f"units {units}")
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


def _choices(seen: np.ndarray) -> dict[str, Choice]:
    low, high, middle = seen.min(), seen.max(), np.median(seen)
    like_db = low < 0 or (low > 1 and (high < 400 or (seen == np.round(seen)).all()))
    like_linear = low >= 0 and high < 0.01
    # For each: what it means, whether the values are typical of it, and what speaks against it.
    table = {
        "linear": ("linear gains", not like_db, {"look like dB": like_db}),
        "db": (
            "gains in dB",
            middle < -50,
            {"look linear": like_linear, "look like losses": low > 0, _TOO_STRONG: high > 250},
        ),
        "loss_db": (
            "losses in dB",
            low > 20,
            {"look linear": like_linear, "look like gains": high < 0, _TOO_STRONG: low < -250},
        ),
        "db_over_noise": (
            "SNRs in dB",
            like_db and middle >= -50 and low <= 20,
            {"look linear": like_linear, _TOO_STRONG: high > 250},
        ),
    }
    span = f"has values from {low:.3g} to {high:.3g}"
    return {
        units: Choice(
            units,
            meaning,
            {"layout.units": units},
            holding({span: is_typical}),
            [f"{span}, which {text}" for text in holding(against)],
        )
        for units, (meaning, is_typical, against) in table.items()
    }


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
            return loaded.settle(
                Choice(power, f"the SNR at {power} dBm, as in the book", {key: power})
            )
    return loaded.remark(f"the SNR at {power:g} dBm")
