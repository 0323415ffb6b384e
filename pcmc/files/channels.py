"""Stored channel realizations."""

import numpy as np

from pcmc.config.radio import CHANNEL_AXES, SIONNA_AXES, Channels
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, read_variable, refuse_where
from pcmc.files.axes import arrange, named_axes, split_antennas

_ORDER = ("realization", "subcarrier", "ap", "antenna", "user")
_HINTS = {
    1: "[antenna]",
    2: "[realization,antenna]",
    3: "[realization,antenna,user]",
    4: "[realization,ap,antenna,user]",
    5: "[realization,ap,antenna,user,subcarrier]",
    6: "[realization,ap,antenna,user,subcarrier,subcarrier]",
    7: "[realization,ap,antenna,user,user,subcarrier,subcarrier]",
}


def read_channels(channels: Channels, antennas: int) -> LoadedArray:
    """With no AP axis, each `antennas` rows form an AP."""
    count = len(channels.axes)
    spec = ArraySpec("channels", ("H", "channel", "channels", "csi"), lambda s: len(s) >= count)
    loaded, axes = read_variable(channels, spec, channels.imaginary), list[str](channels.axes)
    if channels.axes == CHANNEL_AXES and (named := named_axes(loaded, [*_ORDER, "part"])):
        loaded, axes = named
    elif channels.axes == CHANNEL_AXES and _may_be_sionnas(loaded.values.shape):
        raise InputError(
            f"{loaded.file} has shape {loaded.values.shape}, with seven axes as Sionna writes them "
            "(batch, receiver, antenna, transmitter, antenna, symbol, subcarrier); set "
            "channels.axes=sionna, or name all seven in order"
        )
    if _looks_like_gains(loaded) and "part" not in axes and not channels.trust_axes:
        raise InputError(
            f"{loaded.file} is real and never negative, so it looks like gains or magnitudes; use "
            "layout.file for gains, or set channels.trust_axes=true"
        )
    loaded = arrange(loaded, axes, _ORDER, "channels.axes", _HINTS)
    *_, aps, per_ap, users = loaded.values.shape
    if not np.iscomplexobj(loaded.values):
        loaded = _real_valued(loaded, axes, channels.trust_axes)
    loaded = _without_bad_realizations(loaded, channels.skip_bad)
    if users > aps * per_ap and not channels.trust_axes:
        raise InputError(
            f"{loaded.file} reads as {users} users on {aps * per_ap} antennas, so channels.axes "
            "looks swapped; reorder it, or set channels.trust_axes=true"
        )
    if "ap" not in axes:
        loaded = split_antennas(loaded, antennas, "system.num_antennas")
    units = loaded.stored.units
    loaded = loaded.remark(f"amplitudes in {units}" if units else "amplitudes")
    return loaded.read_as(loaded.values.astype(complex, copy=False), _ORDER)


def _may_be_sionnas(shape: tuple[int, ...]) -> bool:
    """Whether it has seven axes that Sionna's order and the default one would read differently."""
    return len(shape) == len(SIONNA_AXES) and max(shape[len(CHANNEL_AXES) :]) > 1


def _looks_like_gains(loaded: LoadedArray) -> bool:
    values = loaded.values
    return values.ndim < 4 and not np.iscomplexobj(values) and not (values < 0).any()


def _real_valued(loaded: LoadedArray, axes: list[str], trusted: bool) -> LoadedArray:
    if loaded.stored.shape[-1] == 2 and not trusted:
        raise InputError(
            f"{loaded.file} is real, and its last axis of 2 may hold real and imaginary parts; set "
            f"channels.axes=[{','.join([*axes[:-1], 'part'])}], or channels.trust_axes=true if the "
            "channel is real-valued"
        )
    return loaded.warn(
        "holds a real-valued channel; if it has an imaginary part, set channels.imaginary"
    )


def _without_bad_realizations(loaded: LoadedArray, skip: bool) -> LoadedArray:
    values, fix = loaded.values, "set channels.skip_bad=true to leave such realizations out"
    gaps, silent = ~np.isfinite(values), np.asarray(~values.any((2, 3, 4)))
    if values.shape[1] > 1 and (guards := silent.all(0)).any() and not guards.all():
        if not skip:
            refuse_where(guards, loaded.file, "only zeros", ("subcarrier",), fix)
        loaded = loaded.remark(f"skipped {guards.sum()} empty subcarriers")
        values, gaps, silent = (x[:, ~guards] for x in (values, gaps, silent))
    if not skip:
        place = ("realization", "ap", "antenna", "user")
        refuse_where(gaps.any(1), loaded.file, "NaN or infinity", place, fix)
        refuse_where(silent.any(1), loaded.file, "only zeros", place[:1], fix)
    bad = gaps.any((1, 2, 3, 4)) | silent.any(1)
    if bad.all():
        raise InputError(f"every realization of {loaded.file} is zero or has a gap; check the file")
    if bad.any():
        numbers = ", ".join(map(str, np.flatnonzero(bad)[:10] + 1))
        if bad.sum() > 10:
            numbers += ", …"
        loaded = loaded.warn(
            f"has zeros or NaN in {bad.sum()} of its realizations; skipped {numbers}"
        )
    return loaded.read_as(values[~bad], _ORDER)
