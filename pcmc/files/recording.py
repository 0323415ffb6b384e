"""A user's recorded block: samples, mask, pilots, and optionally gains and the noise level."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcmc.config.radio import MAX_SAMPLES, FileSource
from pcmc.config.schema import RecordingFlags
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, MissingVariable, read_variable, refuse_where
from pcmc.files.axes import arrange, named_axes, split_antennas
from pcmc.files.table import words
from pcmc.notices import Notice

VARIABLES = ("y", "mask", "pilots", "gains")
_ORDER = ("ap", "antenna", "slot")
_MAX_SLOTS = 4256


class Recording(NamedTuple):
    y: np.ndarray
    mask: np.ndarray
    pilots: np.ndarray
    gains: np.ndarray | None
    noise_variance: float | None
    notices: list[Notice]

    @property
    def has_independent_pilots(self) -> bool:
        return bool(np.linalg.matrix_rank(self.pilots) == len(self.pilots))


def read_recording(file: str, names: Mapping[str, str], flags: RecordingFlags) -> Recording:
    """Each of `names` is a variable of `file`, or a file of its own."""
    notices: list[Notice] = []

    def find(role: str) -> LoadedArray:
        name, flag = names.get(role, role), f"--{role.replace('_', '-')}"
        if Path(name).suffix and Path(name).is_file():
            return read_variable(FileSource(file=name), ArraySpec(flag))
        return read_variable(
            FileSource(file=file, variable=name), ArraySpec(flag, unnamed=role == "y")
        )

    def read(role: str) -> np.ndarray:
        loaded = find(role)
        if role == "gains" and "db" in words(f"{loaded.variable} {loaded.stored.units}"):
            loaded = loaded.holding(10 ** (loaded.values / 10)).remark("units db")
        axes = {"pilots": ("user", "slot"), "gains": ("ap", "user")}.get(role)
        if axes and loaded.values.ndim > 1:
            named, stored = named_axes(loaded, axes) or (loaded, list(axes))
            loaded = arrange(named, stored, axes, f"the shape of {role}")
            notices.extend(loaded.notices())
        return loaded.values

    def read_if_present(role: str) -> np.ndarray | None:
        try:
            return read(role)
        except MissingVariable:
            if names.get(role, role) != role:
                raise
            return None

    samples = _arranged(find("y"), flags, "y")
    if not np.iscomplexobj(samples.values):
        samples = samples.warn("holds real-valued samples; any imaginary part must be named y_imag")
    try:
        switches = _arranged(find("mask"), flags, "mask").values
    except MissingVariable:
        # Exact zeros are the mark of antennas that were not sampled, so a mask is needed.
        if names.get("mask", "mask") != "mask" or not samples.values.all():
            raise
        switches = np.ones(samples.values.shape)
        samples = samples.warn("has no mask, so every sample counts as observed; --mask names one")
    notices += samples.notices()
    y, mask = _samples(samples.values, switches, file)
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
    return Recording(y, mask, pilots.astype(complex), gains, noise, notices)


def _arranged(loaded: LoadedArray, flags: RecordingFlags, role: str) -> LoadedArray:
    axes = [axis.strip() for axis in flags.axes.strip("[]").split(",")]
    if not set(axes) <= {*_ORDER, "part"} or len(set(axes)) < len(axes):
        names = ", ".join([*_ORDER, "part"])
        raise InputError(f"--axes {flags.axes} must name each axis once, from {names}")
    if tuple(axes) == _ORDER and (named := named_axes(loaded, [*_ORDER, "part"])):
        loaded, axes = named
    axes = [axis for axis in axes if axis != "part" or role == "y"]
    loaded = arrange(loaded, axes, _ORDER, "--axes")
    if "ap" in axes:
        return loaded
    if flags.antennas is None:
        raise InputError("--axes has no `ap`; pass --antennas to split the rows into APs")
    return split_antennas(loaded, flags.antennas, "--antennas")


def _samples(y: np.ndarray, mask: np.ndarray, file: str) -> tuple[np.ndarray, np.ndarray]:
    if mask.shape != y.shape or not np.isin(mask, (0, 1)).all() or not mask.any():
        raise InputError(f"mask must be 0 or 1, not all 0, and shaped like y {y.shape}")
    mask = mask == 1
    if y.size > MAX_SAMPLES or y.shape[2] > _MAX_SLOTS or y.shape[1] > 64:
        raise InputError(
            f"y reads as {y.shape} (APs, antennas, slots), past the limits of 64 antennas, "
            f"{_MAX_SLOTS} slots and {MAX_SAMPLES:,} samples; check --axes, or cut the block"
        )
    refuse_where(mask & ~np.isfinite(y), file, "a non-finite sample", _ORDER, "set its mask to 0")
    return np.where(mask, y, 0).astype(complex), mask
