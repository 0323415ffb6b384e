"""Stored channel realizations."""

import numpy as np

from pcmc.config.radio import CHANNEL_AXES, SIONNA_AXES, Channels
from pcmc.errors import InputError
from pcmc.files.arrays import Found, Wanted, read_variable, refuse_where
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


def read_channels(channels: Channels, antennas: int) -> Found:
    """With no AP axis, each `antennas` rows form an AP."""
    count = len(channels.axes)
    wanted = Wanted("channels", ("H", "channel", "channels", "csi"), lambda s: len(s) >= count)
    found, axes = read_variable(channels, wanted, channels.imaginary), list[str](channels.axes)
    if channels.axes == CHANNEL_AXES and (named := named_axes(found, [*_ORDER, "part"])):
        found, axes = named
    elif channels.axes == CHANNEL_AXES and _may_be_sionnas(found.values.shape):
        raise InputError(
            f"{found.file} has shape {found.values.shape}, with seven axes as Sionna writes them "
            "(batch, receiver, antenna, transmitter, antenna, symbol, subcarrier); set "
            "channels.axes=sionna, or name all seven in order"
        )
    if _looks_like_gains(found) and "part" not in axes and not channels.trust_axes:
        raise InputError(
            f"{found.file} is real and never negative, so it looks like gains or magnitudes; use "
            "layout.file for gains, or set channels.trust_axes=true"
        )
    found = arrange(found, axes, _ORDER, "channels.axes", _HINTS)
    *_, aps, per_ap, users = found.values.shape
    if not np.iscomplexobj(found.values):
        found = _real_valued(found, axes, channels.trust_axes)
    found = _without_bad_realizations(found, channels.skip_bad)
    if users > aps * per_ap and not channels.trust_axes:
        raise InputError(
            f"{found.file} reads as {users} users on {aps * per_ap} antennas, so channels.axes "
            f"looks "
            "swapped; reorder it, or set channels.trust_axes=true"
        )
    if "ap" not in axes:
        found = split_antennas(found, antennas, "system.num_antennas")
    found = found.remark(f"amplitudes{f' in {found.stored.units}' * bool(found.stored.units)}")
    return found.read_as(found.values.astype(complex, copy=False), _ORDER)


def _may_be_sionnas(shape: tuple[int, ...]) -> bool:
    """Whether it has seven axes that Sionna's order and the default one would read differently."""
    return len(shape) == len(SIONNA_AXES) and max(shape[len(CHANNEL_AXES) :]) > 1


def _looks_like_gains(found: Found) -> bool:
    values = found.values
    return values.ndim < 4 and not np.iscomplexobj(values) and not (values < 0).any()


def _real_valued(found: Found, axes: list[str], trusted: bool) -> Found:
    if found.stored.shape[-1] == 2 and not trusted:
        raise InputError(
            f"{found.file} is real, and its last axis of 2 may hold real and imaginary parts; set "
            f"channels.axes=[{','.join([*axes[:-1], 'part'])}], or channels.trust_axes=true if the "
            "channel is real-valued"
        )
    return found.warn(
        "holds a real-valued channel; if it has an imaginary part, set channels.imaginary"
    )


def _without_bad_realizations(found: Found, skip: bool) -> Found:
    values, fix = found.values, "set channels.skip_bad=true to leave such realizations out"
    gaps, silent = ~np.isfinite(values), np.asarray(~values.any((2, 3, 4)))
    if values.shape[1] > 1 and (guards := silent.all(0)).any() and not guards.all():
        if not skip:
            refuse_where(guards, found.file, "only zeros", ("subcarrier",), fix)
        found = found.remark(f"skipped {guards.sum()} empty subcarriers")
        values, gaps, silent = (x[:, ~guards] for x in (values, gaps, silent))
    if not skip:
        place = ("realization", "ap", "antenna", "user")
        refuse_where(gaps.any(1), found.file, "NaN or infinity", place, fix)
        refuse_where(silent.any(1), found.file, "only zeros", place[:1], fix)
    bad = gaps.any((1, 2, 3, 4)) | silent.any(1)
    if bad.all():
        raise InputError(f"every realization of {found.file} is zero or has a gap; check the file")
    if bad.any():
        numbers = ", ".join(map(str, np.flatnonzero(bad)[:10] + 1)) + ", …" * int(bad.sum() > 10)
        found = found.warn(
            f"has zeros or NaN in {bad.sum()} of its realizations; skipped {numbers}"
        )
    return found.read_as(values[~bad], _ORDER)
