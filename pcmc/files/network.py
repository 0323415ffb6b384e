"""Correlation matrices, pilot indices and clusters from files. Each has a first axis of layouts."""

import numpy as np

from pcmc.config.radio import MAX_USERS, Correlation, FileSource, PilotSequences
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, read_variable, refuse_where
from pcmc.files.fixes import Fix, Unsettled

# Of the trace. Matrices are often integrated numerically, or saved in single precision.
_TOLERANCE = 1e-4
_LINK = ("layout", "ap", "user")


def read_correlation(source: Correlation) -> LoadedArray:
    """(layouts, APs, users, antennas, antennas), each of trace N_a."""
    spec = ArraySpec("layout.correlation", lambda shape: len(shape) in (4, 5))
    loaded = read_variable(source, spec)
    values, axes, name = loaded.values, list[str](source.axes), loaded.file
    if "layout" not in axes:
        axes.append("layout")
    # MATLAB drops trailing axes of length 1.
    values = values.reshape(*values.shape, *[1] * (5 - values.ndim))
    antennas = [place for place, axis in enumerate(axes) if axis == "antenna"]
    if values.ndim != 5 or values.shape[antennas[0]] != values.shape[antennas[1]]:
        raise InputError(
            f"{name} has shape {loaded.values.shape}, which does not fit "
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
    return loaded.read_as(values / np.where(level > 0, level, 1), (*_LINK, "antenna", "antenna"))


def read_pilot_indices(source: FileSource, users: int) -> LoadedArray:
    """(layouts, users), from 0. The file may count from 0 or from 1."""
    spec = ArraySpec("layout.pilots", lambda shape: len(shape) < 3 and users in shape)
    loaded = read_variable(source, spec)
    values, name = np.atleast_2d(loaded.values.T), loaded.file
    values = values.T if values.shape[-1] != users else values
    if values.ndim != 2 or values.shape[1] != users or np.iscomplexobj(values):
        raise InputError(
            f"{name} has shape {loaded.values.shape}; give a pilot index for each of {users} users"
        )
    whole = (values >= 0) & (values <= MAX_USERS) & (values == np.round(values))
    place = ("layout", "user")
    refuse_where(~whole, name, "a pilot index out of range", place, "give whole numbers from 1")
    return loaded.read_as(values.astype(int) - int(values.min() > 0), place)


def read_clusters(source: FileSource, aps: int, users: int) -> LoadedArray:
    """Boolean, (layouts, APs, users)."""
    spec = ArraySpec("layout.clusters", lambda shape: shape[:2] == (aps, users))
    loaded = read_variable(source, spec)
    values, name = np.atleast_3d(loaded.values), loaded.file
    if values.shape[:2] != (aps, users) or values.ndim != 3:
        raise InputError(
            f"{name} has shape {loaded.values.shape}; give clusters as {aps} APs × {users} users, "
            "with any layouts last"
        )
    values = values.transpose(2, 0, 1)
    refuse_where(
        ~np.isin(values, (0, 1)), name, "neither 0 nor 1", _LINK, "give 1 for a served link"
    )
    refuse_where(~values.any(1), name, "a user with no AP", ("layout", "user"), "give it one")
    return loaded.read_as(values == 1, _LINK)


def read_pilot_sequences(source: PilotSequences, slots: int | None) -> LoadedArray:
    """Complex, (pilots, slots), on the scale of unit-power data symbols."""
    loaded = read_variable(
        source, ArraySpec("layout.pilot_sequences", lambda shape: len(shape) == 2)
    )
    values, place = loaded.values, ("pilot", "slot")
    if values.ndim != 2 or max(values.shape) > MAX_USERS:
        raise InputError(
            f"{loaded.file} has shape {values.shape}; give one row for each pilot and one column "
            f"for each slot, at most {MAX_USERS} of each"
        )
    refuse_where(~np.isfinite(values), loaded.file, "NaN or a gap", ("row", "column"), "correct it")
    in_columns = source.axes == ("slot", "pilot")
    values = values.T if in_columns else values
    other_axes = ["pilot", "slot"] if in_columns else ["slot", "pilot"]
    other = Fix({"layout.pilot_sequences.axes": other_axes}, f"a {other_axes[0]} in each row")
    if slots not in (None, values.shape[1]):
        problem = f"{loaded.file} would have {values.shape[1]} slots, and system.tau_p is {slots}"
        if slots == len(values):
            raise Unsettled(problem, [other])
        raise InputError(f"{problem}; drop system.tau_p")
    if source.axes == "auto":
        loaded = loaded.remark("assuming pilots in its rows")
        for what, holds in (
            ("of equal energy", _have_equal_energy),
            ("that are orthogonal", _are_orthogonal),
        ):
            if holds(values.T) and not holds(values):
                loaded = loaded.warn(f"has columns {what}; if those are its pilots, set {other}")
                break
    refuse_where(~values.any(1), loaded.file, "only zeros", place[:1], "remove it")
    energy = np.mean(np.sum(abs(values) ** 2, axis=1))
    return loaded.remark(f"mean energy {energy:.3g}").read_as(values.astype(complex), place)


def _have_equal_energy(rows: np.ndarray) -> bool:
    energies = np.sum(abs(rows) ** 2, axis=1)
    return bool(np.ptp(energies) < 1e-3 * energies.max())


def _are_orthogonal(rows: np.ndarray) -> bool:
    gram = abs(rows @ rows.conj().T)
    return bool((gram - np.diag(np.diag(gram))).max() < 1e-3 * np.diag(gram).min())
