"""A user's recorded block: samples, mask, pilots, and optionally gains and the noise level."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcmc.config.schema import MAX_SAMPLES, RecordingFlags
from pcmc.errors import InputError
from pcmc.files.arrays import MissingVariable, arrange, read_array, refuse_where, split_antennas

VARIABLES = ("y", "mask", "pilots", "gains")
_ORDER = ("ap", "antenna", "slot")
_MAX_SLOTS = 4256


class Recording(NamedTuple):
    y: np.ndarray
    mask: np.ndarray
    pilots: np.ndarray
    gains: np.ndarray | None
    noise_variance: float | None


def read_recording(file: str, names: Mapping[str, str], flags: RecordingFlags) -> Recording:
    """Each of `names` is a variable of `file`, or a file of its own."""

    def read(role: str) -> np.ndarray:
        name = names.get(role, role)
        if Path(name).suffix and Path(name).is_file():
            return read_array(name, None, f"--{role}")
        return read_array(file, name, f"--{role.replace('_', '-')}", named=role != "y")

    def read_if_present(role: str) -> np.ndarray | None:
        try:
            return read(role)
        except MissingVariable:
            if names.get(role, role) != role:
                raise
            return None

    y, mask = _samples(read("y"), read("mask"), file, flags)
    pilots = read("pilots")
    if pilots.ndim != 2 or not 0 < pilots.shape[1] < y.shape[2] or len(pilots) > y.shape[2]:
        raise InputError(
            f"pilots has shape {pilots.shape}; give users × pilot slots, both below the "
            f"{y.shape[2]} slots of y, or check --axes"
        )
    refuse_where(~np.isfinite(pilots), file, "a non-finite pilot", ("user", "slot"), "correct it")
    gains = read_if_present("gains")
    if gains is not None:
        if gains.shape != (len(y), len(pilots)) or np.iscomplexobj(gains):
            raise InputError(
                f"gains has shape {gains.shape}; give a real {len(y)} × {len(pilots)} table "
                "(APs × users), or check --axes"
            )
        bad = ~(np.isfinite(gains) & (gains >= 0))
        refuse_where(
            bad, file, "a negative or NaN gain", ("ap", "user"), "give linear gains, not dB"
        )
    noise = flags.noise_variance
    if noise is None and (stored := read_if_present("noise_variance")) is not None:
        if stored.size != 1 or np.iscomplexobj(stored) or not 0 <= stored.item() < np.inf:
            raise InputError("noise_variance must be one linear power; pass --noise-variance")
        noise = stored.item()
    return Recording(y, mask, pilots.astype(complex), gains, noise)


def _samples(
    y: np.ndarray, mask: np.ndarray, file: str, flags: RecordingFlags
) -> tuple[np.ndarray, np.ndarray]:
    axes = [axis.strip() for axis in flags.axes.strip("[]").split(",")]
    if not set(axes) <= set(_ORDER) or len(set(axes)) < len(axes):
        raise InputError(f"--axes {flags.axes} must name each axis once, from {', '.join(_ORDER)}")
    if mask.shape != y.shape or not np.isin(mask, (0, 1)).all() or not mask.any():
        raise InputError(f"mask must be 0 or 1, not all 0, and shaped like y {y.shape}")
    y, mask = (arrange(x, axes, _ORDER, file, "--axes") for x in (y, mask == 1))
    if "ap" not in axes:
        if flags.antennas is None:
            raise InputError("--axes has no `ap`; pass --antennas to split the rows into APs")
        y, mask = (split_antennas(x, 0, flags.antennas, file, "--antennas") for x in (y, mask))
    if y.size > MAX_SAMPLES or y.shape[2] > _MAX_SLOTS or y.shape[1] > 64:
        raise InputError(
            f"y reads as {y.shape} (APs, antennas, slots), past the limits of 64 antennas, "
            f"{_MAX_SLOTS} slots and {MAX_SAMPLES:,} samples; check --axes, or cut the block"
        )
    refuse_where(mask & ~np.isfinite(y), file, "a non-finite sample", _ORDER, "set its mask to 0")
    return np.where(mask, y, 0).astype(complex), mask
