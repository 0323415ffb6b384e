"""HDF5, plain or as MATLAB v7.3, Octave and NetCDF-4 write it."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from pcmc.files.containers.stored import Listing, StoredArray, is_numeric, join_fields, refuse_size

_DEEPEST = 40


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    with path.open("rb") as file:
        is_matlab = file.read(6) == b"MATLAB"
    with h5py.File(path, "r") as root:
        found = dict(_Walk(root, path.name, is_matlab).group(root, (), is_matlab))
        if "_NCProperties" not in root.attrs:
            yield found
            return
    from pcmc.files.containers import netcdf

    with netcdf.listing(path) as described:
        yield {name: stored for name, stored in described.items() if name in found}


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class _Walk:
    """MATLAB and Octave store their column-major arrays with the axes reversed."""

    def __init__(self, root: h5py.File, name: str, is_matlab: bool) -> None:
        self._root, self._name, self._is_matlab = root, name, is_matlab

    def group(
        self, group: Any, path: tuple[str, ...], flipped: bool
    ) -> Iterator[tuple[str, StoredArray]]:
        is_cell = flipped and "dims" in group and any(key.startswith("_") for key in group)
        for key in group:
            # A link could lead to another file than the one that was named.
            is_link = not isinstance(group.get(key, getlink=True), h5py.HardLink)
            if is_link or key.startswith("#") or (is_cell and key == "dims"):
                continue
            name = str(int(key[1:]) + 1) if is_cell else key
            yield from self._node(group[key], (*path, name), flipped)

    def _node(
        self, node: Any, path: tuple[str, ...], flipped: bool
    ) -> Iterator[tuple[str, StoredArray]]:
        attributes, name = node.attrs, ".".join(path)
        is_object = "MATLAB_object_decode" in attributes or "MATLAB_empty" in attributes
        if len(path) > _DEEPEST or is_object or _text(attributes.get("MATLAB_class", "")) == "char":
            return
        if "OCTAVE_NEW_FORMAT" in attributes:
            if not any(word in _text(node["type"][()]) for word in ("string", "sparse", "range")):
                yield from self._node(node["value"], path, True)
        elif "MATLAB_sparse" in attributes:
            shape = (int(attributes["MATLAB_sparse"]), len(node["jc"]) - 1)
            yield (
                name,
                StoredArray(shape, functools.partial(self._sparse, node, shape), from_matlab=True),
            )
        elif isinstance(node, h5py.Group):
            yield from self.group(node, path, flipped)
        elif not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        elif self._is_matlab and h5py.check_ref_dtype(node.dtype):
            refuse_size(node.shape, self._name)
            # Without a class, it is one field of an array of structs.
            at = len(path) - ("MATLAB_class" not in attributes)
            for number, reference in enumerate(node[()].ravel(), start=1):
                inner = (*path[:at], str(number), *path[at:])
                yield from self._node(self._root[reference], inner, flipped)
        elif is_numeric(node.dtype) and not (node.is_scale or node.external or node.is_virtual):
            labels = tuple(
                axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
                for axis in node.dims
            )
            yield (
                name,
                StoredArray(
                    node.shape[::-1] if flipped else node.shape,
                    functools.partial(self._values, node, flipped),
                    labels if all(labels) and not flipped else None,
                    _text(attributes.get("units", attributes.get("unit", ""))),
                    flipped,
                ),
            )

    def _values(self, node: h5py.Dataset, flipped: bool) -> np.ndarray:
        values = join_fields(np.asarray(node[()]), self._name)
        values = values.astype(np.result_type(values, float))
        for key in {"_FillValue", "missing_value"} & set(node.attrs):
            marks = np.asarray(node.attrs[key]).astype(node.dtype)
            values = np.where(np.isin(values, marks), np.nan, values)
        scale, offset = (
            np.ravel(node.attrs.get(*default))[0]
            for default in (("scale_factor", 1), ("add_offset", 0))
        )
        values = values if (scale, offset) == (1, 0) else values * scale + offset
        return values.T if flipped else values

    def _sparse(self, node: h5py.Group, shape: tuple[int, int]) -> np.ndarray:
        if "data" not in node:
            return np.zeros(shape)
        parts = (join_fields(node["data"][()], self._name), node["ir"][()], node["jc"][()])
        matrix = scipy.sparse.csc_array(parts, shape)
        matrix.check_format()
        return np.asarray(matrix.toarray())
