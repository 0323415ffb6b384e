"""Correlation matrices, pilot indices and clusters from files. Each has a first axis of layouts."""

import numpy as np

from pcmc.config.radio import Correlation, Source
from pcmc.errors import InputError
from pcmc.files.arrays import Found, Wanted, read_variable, refuse_where

# Of the trace. Matrices are often integrated numerically, or saved in single precision.
_TOLERANCE = 1e-4
_LINK = ("layout", "ap", "user")


def read_correlation(source: Correlation) -> Found:
    """(layouts, APs, users, antennas, antennas), each of trace N_a."""
    wanted = Wanted("layout.correlation", ("R", "correlation"), lambda shape: len(shape) in (4, 5))
    found = read_variable(source, wanted)
    values, axes, name = found.values, list[str](source.axes), found.file
    if "layout" not in axes:
        axes.append("layout")
    # MATLAB drops trailing axes of length 1.
    values = values.reshape(*values.shape, *[1] * (5 - values.ndim))
    antennas = [place for place, axis in enumerate(axes) if axis == "antenna"]
    if values.ndim != 5 or values.shape[antennas[0]] != values.shape[antennas[1]]:
        raise InputError(
            f"{name} has shape {found.values.shape}, which does not fit "
            f"[{','.join(source.axes)}]; name its axes in order with layout.correlation.axes"
        )
    values = values.transpose(*map(axes.index, _LINK), *antennas).astype(complex)
    refuse_where(~np.isfinite(values).all((3, 4)), name, "NaN or infinity", _LINK, "correct it")
    size, mirror = abs(values).max((3, 4)), values.conj().swapaxes(3, 4)
    fix = "give E[h hᴴ] for every link, and check layout.correlation.axes"
    uneven = abs(values - mirror).max((3, 4)) > _TOLERANCE * size
    refuse_where(uneven, name, "a matrix that is not Hermitian", _LINK, fix)
    values = (values + mirror) / 2
    negative = np.linalg.eigvalsh(values)[..., 0] < -_TOLERANCE * size
    refuse_where(negative, name, "a matrix that is not positive semidefinite", _LINK, fix)
    level = np.trace(values, axis1=3, axis2=4).real[..., None, None] / values.shape[-1]
    return found.read_as(values / np.where(level > 0, level, 1), (*_LINK, "antenna", "antenna"))


def read_pilot_indices(source: Source, users: int) -> Found:
    """(layouts, users), from 0. The file may count from 0 or from 1."""
    wanted = Wanted(
        "layout.pilots", ("pilotIndex", "pilots"), lambda shape: len(shape) < 3 and users in shape
    )
    found = read_variable(source, wanted)
    values, name = np.atleast_2d(found.values.T), found.file
    values = values.T if values.shape[-1] != users else values
    if values.ndim != 2 or values.shape[1] != users or np.iscomplexobj(values):
        raise InputError(
            f"{name} has shape {found.values.shape}; give one pilot index for each of {users} users"
        )
    whole = (values >= 0) & (values <= 256) & (values == np.round(values))
    place = ("layout", "user")
    refuse_where(~whole, name, "a pilot index out of range", place, "give whole numbers from 1")
    return found.read_as(values.astype(int) - int(values.min() > 0), place)


def read_clusters(source: Source, aps: int, users: int) -> Found:
    """Boolean, (layouts, APs, users)."""
    wanted = Wanted("layout.clusters", ("D", "clusters"), lambda shape: shape[:2] == (aps, users))
    found = read_variable(source, wanted)
    values, name = np.atleast_3d(found.values), found.file
    if values.shape[:2] != (aps, users) or values.ndim != 3:
        raise InputError(
            f"{name} has shape {found.values.shape}; give clusters as {aps} APs × {users} users, "
            "with any layouts last"
        )
    values = values.transpose(2, 0, 1)
    refuse_where(
        ~np.isin(values, (0, 1)), name, "neither 0 nor 1", _LINK, "give 1 for a served link"
    )
    refuse_where(~values.any(1), name, "a user with no AP", ("layout", "user"), "give it one")
    return found.read_as(values == 1, _LINK)
