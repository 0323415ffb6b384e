"""Gains, positions and channels from files, checked for the usual mix-ups."""

from pathlib import Path

import numpy as np

from pcmc.config.schema import Channels, Layout, Source
from pcmc.errors import InputError
from pcmc.files.arrays import arrange, read_array, refuse_where, split_antennas


def read_gains(layout: Layout) -> np.ndarray:
    """Linear gains as (APs, users): β, or the SNR where the units are db_over_noise."""
    assert layout.file is not None
    name = Path(layout.file).name
    table = read_array(
        layout.file, layout.variable, "layout.variable", lambda s: len(s) == 2 and min(s) > 1
    )
    if table.ndim != 2 or np.iscomplexobj(table):
        raise InputError(
            f"{name} holds {table.dtype} of shape {table.shape}, but gains are a real table of "
            "APs × users; for channel realizations use channels.file"
        )
    place = ("row", "column")
    refuse_where(np.isnan(table), name, "NaN or a gap", place, "write 0 (linear) for no path")
    _refuse_other_units(table, layout.units, name)
    sign = -1 if layout.units == "loss_db" else 1
    with np.errstate(over="ignore"):
        gains = table if layout.units == "linear" else 10 ** (sign * table / 10)
    refuse_where(np.isinf(gains), name, "an infinite gain", place, "check layout.units")
    if layout.axes == "auto" and gains.shape[0] < gains.shape[1]:
        raise InputError(
            f"{name} has {gains.shape[0]} rows (APs) and {gains.shape[1]} columns (users), which "
            "looks swapped; set layout.axes=[user,ap], or layout.axes=[ap,user] if it is right"
        )
    return gains.T if layout.axes == ("user", "ap") else gains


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


def read_positions(source: Source, option: str) -> np.ndarray:
    """Metres as (count, 2), from x + jy values or from x and y columns."""
    assert source.file is not None
    values = read_array(
        source.file,
        source.variable,
        f"{option}.variable",
        lambda shape: (
            len(shape) in (1, 2) and max(shape) > 1 and (len(shape) == 1 or min(shape) <= 2)
        ),
        coordinates=True,
    )
    if np.iscomplexobj(values) and values.size == max(values.shape, default=1):
        values = np.stack([values.real.ravel(), values.imag.ravel()], axis=1)
    if values.ndim != 2 or 2 not in values.shape or np.iscomplexobj(values):
        raise InputError(
            f"{Path(source.file).name} has shape {values.shape}; give positions in metres as "
            "one column of x+yj, or as two columns x and y (heights go in layout.ap_height_m)"
        )
    values = values if values.shape[1] == 2 else values.T
    place = ("position", "coordinate")
    refuse_where(~np.isfinite(values), source.file, "NaN or infinity", place, "correct it")
    return values


def read_channels(channels: Channels, antennas: int) -> np.ndarray:
    """(realizations, APs, antennas, users). With no AP axis, each `antennas` rows form an AP."""
    assert channels.file is not None
    name = Path(channels.file).name
    values = read_array(
        channels.file,
        channels.variable,
        "channels.variable",
        lambda s: len(s) == len(channels.axes),
    )
    order = ("realization", "ap", "antenna", "user")
    values = arrange(values, channels.axes, order, name, "channels.axes")
    refuse_where(~np.isfinite(values), name, "NaN or infinity", order, "remove that realization")
    _, aps, per_ap, users = values.shape
    if users > aps * per_ap and not channels.trust_axes:
        raise InputError(
            f"{name} reads as {users} users on {aps * per_ap} antennas, so channels.axes looks "
            "swapped; reorder it, or set channels.trust_axes=true"
        )
    if "ap" not in channels.axes:
        values = split_antennas(values, 1, antennas, name, "system.num_antennas")
    return values.astype(complex, copy=False)
