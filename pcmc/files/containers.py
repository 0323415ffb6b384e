"""List the numeric arrays in a file without loading them. Nothing is ever unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from pcmc.errors import InputError
from pcmc.files.text import parse_table

MAX_TEXT_BYTES = 2**26
_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


class Stored(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]


Listing = dict[str, Stored]


@contextlib.contextmanager
def open_container(path: Path, coordinates: bool) -> Iterator[Listing]:
    """The format is read from the content, not the extension. A lone array has the name ''."""
    with path.open("rb") as file:
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(b"\x93NUMPY"):
            yield {"": _npy(lambda: path.open("rb"), path.name)}
        elif magic.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                yield _npz(archive, path.name)
        elif h5py.is_hdf5(path):
            with h5py.File(path, "r") as root:
                yield _hdf5(root, is_matlab=magic.startswith(b"MATLAB"))
        elif magic.startswith(b"MATLAB 5"):
            yield _matlab(file)
        elif magic.startswith((b"CDF\x01", b"CDF\x02")):
            with scipy.io.netcdf_file(path, mmap=True, maskandscale=True) as dataset:
                yield _netcdf(dataset)
        elif magic.startswith(b"\x80"):
            raise InputError(f"{path.name} is a pickle, which is never opened; use numpy.save")
        else:
            if path.stat().st_size > MAX_TEXT_BYTES:
                raise InputError(f"{path.name} is past the 64 MiB limit for text; save it as .npy")
            table = parse_table(file.read(), path.name, coordinates=coordinates)
            yield {"": Stored(table.shape, lambda: table)}


def _npy(opener: Callable[[], IO[bytes]], name: str) -> Stored:
    with opener() as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        readers = (np.lib.format.read_array_header_2_0, np.lib.format.read_array_header_1_0)
        shape, _, dtype = readers[is_first_version](file)
    if dtype.kind not in "biufc":
        raise InputError(
            f"{name} holds {dtype} values, and objects are never unpickled; save a numeric array"
        )

    def load() -> np.ndarray:
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Stored(shape, load)


def _npz(archive: zipfile.ZipFile, name: str) -> Listing:
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    if not members:
        raise InputError(f"{name} is a spreadsheet or an archive, not .npz; save the table as CSV")
    listing, refusal = {}, None
    for member in members:
        try:
            listing[member.removesuffix(".npy")] = _npy(
                functools.partial(archive.open, member), name
            )
        except InputError as error:
            refusal = error
    if refusal and not listing:
        raise refusal
    return listing


def _matlab(file: IO[bytes]) -> Listing:
    def load(name: str) -> np.ndarray:
        value = scipy.io.loadmat(file, variable_names=[name])[name]
        return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)

    return {
        name: Stored(shape, functools.partial(load, name))
        for name, shape, kind in scipy.io.whosmat(file)
        if kind.startswith(_MATLAB_NUMBERS)
    }


def _netcdf(dataset: Any) -> Listing:
    def load(name: str) -> np.ndarray:
        return np.ma.filled(np.ma.array(dataset.variables[name][...], float, copy=True), np.nan)

    return {
        name: Stored(variable.shape, functools.partial(load, name))
        for name, variable in dataset.variables.items()
        if variable.typecode() != "c" and name not in dataset.dimensions
    }


def _hdf5(root: h5py.File, is_matlab: bool) -> Listing:
    listing = {}

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#") or node.shape is None:
            return
        parts = [node.dtype[field] for field in node.dtype.names or ()] or [node.dtype]
        numeric = len(parts) <= 2 and all(part.kind in "biufc" for part in parts)
        is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
        # External and virtual datasets would read other files than the one that was named.
        if numeric and not (is_text or node.is_scale or node.external or node.is_virtual):
            shape = node.shape[::-1] if is_matlab else node.shape
            listing[name] = Stored(shape, functools.partial(_hdf5_values, node, is_matlab))

    root.visititems(visit)
    return listing


def _hdf5_values(node: h5py.Dataset, is_matlab: bool) -> np.ndarray:
    values = np.asarray(node[()])
    if values.dtype.names:
        real, imag = sorted(values.dtype.names, key=lambda field: field.lower().startswith("i"))
        values = values[real] + 1j * values[imag]
    attributes = {key: np.ravel(value)[0] for key, value in node.attrs.items() if key in _PACKING}
    if "_FillValue" in attributes:
        values = np.where(values == attributes["_FillValue"], np.nan, values)
    values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    # MATLAB stores its column-major arrays with the axes reversed.
    return values.T if is_matlab else values


_PACKING = ("_FillValue", "scale_factor", "add_offset")
