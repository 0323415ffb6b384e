"""Load one numeric array from a user's file."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from pcmc.errors import InputError
from pcmc.files.containers import Listing, open_container

MAX_FILE_BYTES = 2**31
MAX_ELEMENTS = 2**26


class MissingVariable(InputError):
    pass


def read_array(
    file: str,
    variable: str | None,
    option: str,
    fits: Callable[[tuple[int, ...]], bool] = lambda shape: True,
    *,
    coordinates: bool = False,
    named: bool = False,
) -> np.ndarray:
    """The named array, or the only one whose shape `fits`, as float64 or complex128.

    `option` is the setting that names the variable, for error messages. With `named`, a file
    that holds one unnamed array does not match.
    """
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"{file} is not a file; check the path, which is relative to {Path.cwd()}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path.name} is past the 2 GiB limit; save only the part you need")
    try:
        with open_container(path, coordinates) as listing:
            name = (
                ""
                if "" in listing and not named
                else _choose(listing, variable, path, option, fits)
            )
            shape = listing[name].shape
            if not 0 < math.prod(shape) <= MAX_ELEMENTS:
                raise InputError(
                    f"{path.name} holds an array of shape {shape}; "
                    f"save one with 1 to {MAX_ELEMENTS:,} elements"
                )
            values = listing[name].load()
    except InputError:
        raise
    except Exception as error:  # Each library reports a damaged file in its own way.
        raise InputError(f"{path.name} cannot be read ({error}); save it again") from None
    return values.astype(complex if np.iscomplexobj(values) else float, order="C")


def _choose(
    listing: Listing,
    variable: str | None,
    path: Path,
    option: str,
    fits: Callable[[tuple[int, ...]], bool],
) -> str:
    def describe(names: Sequence[str]) -> str:
        return ", ".join(f"{name} {listing[name].shape}" for name in names[:40]) or "none"

    if variable is not None:
        for name in (variable.lstrip("/"), variable.replace(".", "/")):
            if name in listing:
                return name
        raise MissingVariable(
            f"{path.name} has no numeric variable {variable!r}; "
            f"set {option} to one of: {describe(list(listing))}"
        )
    candidates = [name for name, stored in listing.items() if fits(stored.shape)] or list(listing)
    if len(candidates) != 1:
        raise InputError(
            f"{path.name} holds {len(candidates)} candidate variables; "
            f"set {option} to one of: {describe(candidates)}"
        )
    return candidates[0]


def refuse_where(bad: np.ndarray, file: str, what: str, axes: Sequence[str], fix: str) -> None:
    """Name the first entry at which `bad` is true."""
    if bad.any():
        first = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(f"{axis} {index + 1}" for axis, index in zip(axes, first, strict=True))
        raise InputError(
            f"{Path(file).name} holds {what} at {place}, counting from 1 "
            f"({bad.sum()} in all); {fix}"
        )


def arrange(
    values: np.ndarray, axes: Sequence[str], order: Sequence[str], file: str, option: str
) -> np.ndarray:
    """Put the named `axes` in `order`; one that is not named gets length 1."""
    if values.ndim != len(axes):
        raise InputError(
            f"{Path(file).name} has shape {values.shape}, but {option} names {len(axes)} axes "
            f"({','.join(axes)}); name each of its {values.ndim} axes in order, from "
            f"{', '.join(order)}"
        )
    names = [*axes, *(axis for axis in order if axis not in axes)]
    padded = values.reshape(*values.shape, *[1] * (len(order) - len(axes)))
    return padded.transpose([names.index(axis) for axis in order])


def split_antennas(
    values: np.ndarray, ap_axis: int, antennas: int, file: str, option: str
) -> np.ndarray:
    """Make each run of `antennas` antennas an AP. The antenna axis follows `ap_axis`."""
    total = values.shape[ap_axis + 1]
    if total % antennas:
        raise InputError(
            f"the {total} antennas of {Path(file).name} do not split into APs of {antennas}; "
            f"set {option} to a divisor of {total}"
        )
    return values.reshape(*values.shape[:ap_axis], -1, antennas, *values.shape[ap_axis + 2 :])
