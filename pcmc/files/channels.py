"""Stored channel realizations."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcmc.config.radio import Channels
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, read_variable, refuse_where
from pcmc.files.axes import arrange, named_axes, split_antennas
from pcmc.files.conventions import CHANNEL_ORDERS, OWN_ORDER, channel_order
from pcmc.files.fixes import Fix
from pcmc.files.table import words
from pcmc.wording import counted, listed

ORDER = ("realization", "subcarrier", "ap", "antenna", "user")
_MOST_ANTENNAS, _LOOKED_AT = 64, 2**18
# The variance of the logarithm of the power under Rayleigh fading.
_FADING_VARIANCE = math.pi**2 / 6
_INSPECT = "`pcmc inspect FILE --as channels --aps M --antennas N --users K`"


def read_channels(channels: Channels, antennas: int) -> LoadedArray:
    """With no AP axis, each `antennas` rows form an AP."""
    given = channels.axes
    forms = CHANNEL_ORDERS[given] if isinstance(given, str) else [" ".join(given)]
    fewest = min(len(form.split()) for form in forms)
    spec = ArraySpec("channels", lambda shape: len(shape) >= fewest)
    loaded = read_variable(channels, spec, channels.imaginary)
    axes = list[str](given)
    if isinstance(given, str):
        axes = channel_order(given, loaded.values.ndim, from_matlab=loaded.stored.from_matlab)
    is_assumed = given == "auto" or (given == OWN_ORDER and not channels.axes_stated)
    if tuple(axes) == OWN_ORDER and (by_name := named_axes(loaded, [*ORDER, "part", "path"])):
        (loaded, axes), is_assumed = by_name, False
    _refuse_other_contents(loaded, axes, is_assumed=is_assumed, is_trusted=channels.trust_axes)
    loaded = arrange(loaded, axes, ORDER, "channels.axes", is_assumed=is_assumed)
    if not np.iscomplexobj(loaded.values):
        loaded = loaded.warn(
            "holds a real-valued channel; if it has an imaginary part, set channels.imaginary"
        )
    if "ap" not in axes and given != "deepmimo":
        loaded = split_antennas(loaded, antennas, "system.num_antennas")
        loaded = loaded.remark(f"in APs of system.num_antennas={antennas}")
    loaded = _checked_order(loaded, is_assumed=is_assumed, is_trusted=channels.trust_axes)
    loaded = _without_bad_realizations(loaded, channels.skip_bad)
    units = loaded.stored.units
    loaded = loaded.remark(f"amplitudes in {units}" if units else "amplitudes")
    return loaded.read_as(loaded.values.astype(complex, copy=False), ORDER)


def delays_beside(name: str, shapes: Mapping[str, tuple[int, ...]]) -> str | None:
    """The variable with a delay for each path, if this one holds Sionna's path coefficients."""
    shape = shapes[name]
    if len(shape) < 6 or {"freq", "frequency", "ofdm", "cfr"} & set(words(name)):
        return None
    for other, own in shapes.items():
        if {"tau", "delay", "delays"} & set(words(other)) and len(own) > 2 and own[-1] == shape[-2]:
            return other
    return None


def _refuse_other_contents(
    loaded: LoadedArray, axes: list[str], *, is_assumed: bool, is_trusted: bool
) -> None:
    """Refuse an array that plainly is not a channel with these axes."""
    values, file = loaded.values, loaded.file
    if not (np.iscomplexobj(values) or "part" in axes or is_trusted):
        if values.ndim < 4 and not (values < 0).any():
            raise InputError(
                f"{file} is real and never negative, so it looks like gains or magnitudes; "
                "use layout.file for gains, or set channels.trust_axes=true"
            )
        if values.shape[-1] == 2 and values.ndim == len(axes):
            raise InputError(
                f"{file} is real, and its last axis of 2 may hold real and imaginary parts; set "
                f"channels.axes=[{','.join([*axes[:-1], 'part'])}] if so, or "
                "channels.trust_axes=true for a real-valued channel"
            )
    delays = delays_beside(loaded.variable, {**loaded.beside, loaded.variable: values.shape})
    if delays and "path" not in axes:
        raise InputError(
            f"{file} holds the coefficients of paths, whose delays are in {delays}; turn them "
            "into a frequency response, or name the `path` axis in channels.axes to add them up"
        )
    if is_assumed and values.ndim == 7 and max(values.shape[4:]) > 1:
        raise InputError(
            f"{file} has shape {values.shape}, with seven axes; set channels.axes=sionna if Sionna "
            "wrote it, or else list its axes in channels.axes"
        )


def _checked_order(loaded: LoadedArray, *, is_assumed: bool, is_trusted: bool) -> LoadedArray:
    """Gains differ between APs and between users, but not between the antennas of one AP."""
    _, _, aps, antennas, users = loaded.values.shape
    differ = _axes_with_unequal_gains(loaded.values)
    state = f"state the order in channels.axes (to find it, run {_INSPECT})"
    if antennas > _MOST_ANTENNAS:
        raise InputError(
            f"{loaded.file} would have {antennas} antennas at an AP, "
            f"and the limit is {_MOST_ANTENNAS}; {state}"
        )
    if users > aps * antennas and not is_trusted:
        raise InputError(
            f"{loaded.file} reads as {users} users on {aps * antennas} antennas, which looks "
            f"swapped; set channels.trust_axes=true if it is right, or {state}"
        )
    # Gains that differ between realizations but not between APs: the first axis may be the APs.
    looks_swapped = aps > 1 and differ - {"user"} == {"realization", "antenna"}
    if is_assumed and looks_swapped and not is_trusted:
        raise InputError(
            f"{loaded.file} would have equal gains at all APs, and unequal ones at an AP's "
            f"antennas; {state}"
        )
    if is_assumed:
        loaded = loaded.warn(
            f"does not name its axes, so they are taken to be {','.join(OWN_ORDER)}; {state}"
        )
    if "antenna" in differ and not is_trusted:
        loaded = loaded.warn(
            f"has gains that differ between the {counted(antennas, 'antenna')} of an AP; check "
            "channels.axes and system.num_antennas, or set channels.trust_axes=true"
        )
    return loaded


def _axes_with_unequal_gains(values: np.ndarray) -> set[str]:
    """Those along which the power varies by more than fading would make it."""
    if not np.iscomplexobj(values):
        return set()
    while values.size > _LOOKED_AT:
        values = values.take(range(max(values.shape) // 2), np.argmax(values.shape))
    levels = np.ma.masked_invalid(np.ma.log(np.ma.masked_invalid(abs(values) ** 2)))
    limit = _FADING_VARIANCE * (1 + max(0.15, 8 / math.sqrt(values.size)))
    return {
        name
        for axis, name in enumerate(ORDER)
        if values.shape[axis] > 1 and levels.var(axis, ddof=1).mean() > limit
    }


def _without_bad_realizations(loaded: LoadedArray, skip: bool) -> LoadedArray:
    values = loaded.values
    gaps, silent = ~np.isfinite(values), np.asarray(~values.any((2, 3, 4)))

    def refuse(bad: Any, what: str, axes: Sequence[str]) -> None:
        if not skip:
            fix = Fix({"channels.skip_bad": True}, "a run without such realizations")
            refuse_where(bad, loaded.file, what, axes, fix)

    if values.shape[1] > 1 and (guards := silent.all(0)).any() and not guards.all():
        refuse(guards, "only zeros", ("subcarrier",))
        loaded = loaded.remark(f"skipped {guards.sum()} empty subcarriers")
        values, gaps, silent = (x[:, ~guards] for x in (values, gaps, silent))
    refuse(gaps.any(1), "NaN or infinity", ("realization", "ap", "antenna", "user"))
    refuse(silent.any(1), "only zeros", ("realization",))
    bad = gaps.any((1, 2, 3, 4)) | silent.any(1)
    if bad.all():
        raise InputError(f"every realization of {loaded.file} is zero or has a gap; check the file")
    if bad.any():
        numbers = listed(np.flatnonzero(bad)[:10] + 1) + (", …" if bad.sum() > 10 else "")
        loaded = loaded.warn(
            f"has zeros or NaN in {bad.sum()} of its realizations; skipped {numbers}"
        )
    return loaded.read_as(values[~bad], ORDER)
