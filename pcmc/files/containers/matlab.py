"""MATLAB's formats up to v7. SciPy reads one variable at a time, so an object spoils no other."""

import contextlib
import functools
import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from pcmc.errors import InputError
from pcmc.files.containers.stored import (
    MAX_FILE_BYTES,
    Listing,
    StoredArray,
    in_memory,
    refuse_size,
)

_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
_HEADER_BYTES, _PEEK_BYTES, _COMPRESSED = 128, 2**18, 15


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    found: Listing = {}
    with path.open("rb") as file:
        for variable in _variables(file) if file.read(6) == b"MATLAB" else [_Variable(file)]:
            try:
                described = scipy.io.whosmat(variable.alone(_PEEK_BYTES))
            except (TypeError, ValueError):  # An object, such as a `string` or a table.
                continue
            for name, shape, kind in described:
                load = functools.partial(_load, variable, name, path.name)
                if kind.startswith(_NUMBERS) and not name.startswith("__"):
                    found[name] = StoredArray(
                        shape, functools.partial(_dense, load), from_matlab=True
                    )
                elif kind in ("struct", "cell") and 0 not in shape:
                    refuse_size(shape, path.name)
                    found |= _walk(name, load())
        yield found


class _Variable:
    """A part of a file; without a `header`, all of it."""

    def __init__(
        self, file: IO[bytes], header: bytes = b"", start: int = 0, size: int = -1
    ) -> None:
        self._file, self._header, self._start, self._size = file, header, start, size
        self.is_compressed = False

    def alone(self, most: int = MAX_FILE_BYTES) -> IO[bytes]:
        self._file.seek(self._start)
        if not self._header:
            return self._file
        return io.BytesIO(self._header + self._file.read(min(self._size, most)))

    def unpacks_past(self, limit: int) -> bool:
        stream, unpacker, size = self.alone(), zlib.decompressobj(), 0
        stream.seek(_HEADER_BYTES + 8)
        while self.is_compressed and size <= limit and (part := stream.read(2**14)):
            size += len(unpacker.decompress(part))
        return size > limit


def _variables(file: IO[bytes]) -> Iterator[_Variable]:
    file.seek(0)
    header, start = file.read(_HEADER_BYTES), _HEADER_BYTES
    end = file.seek(0, io.SEEK_END)
    while start < end:
        file.seek(start)
        kind, size = struct.unpack("<2I" if header[-2:] == b"IM" else ">2I", file.read(8))
        if start + 8 + size > end:
            raise EOFError("it is cut short")
        variable = _Variable(file, header, start, 8 + size)
        variable.is_compressed = kind == _COMPRESSED
        yield variable
        start += 8 + size


def _load(variable: _Variable, name: str, file_name: str) -> Any:
    if variable.is_compressed and variable.unpacks_past(MAX_FILE_BYTES):
        raise InputError(f"{name} in {file_name} unpacks past the 2 GiB limit; save less of it")
    with warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read.
        warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
        return scipy.io.loadmat(variable.alone(), variable_names=[name])[name]


def _dense(load: Any) -> np.ndarray:
    value = load()
    return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)


def _walk(name: str, value: Any) -> Listing:
    if scipy.sparse.issparse(value):
        return {name: StoredArray(value.shape, value.toarray, from_matlab=True)}
    if type(value) is not np.ndarray:
        return {}
    if value.dtype.kind in "biufc":
        return {name: in_memory(value, from_matlab=True)}
    items, children = value.ravel("F"), dict[str, Any]()
    if value.dtype.names:
        for number, item in enumerate(items, start=1):
            prefix = f"{name}.{number}" if len(items) > 1 else name
            children |= {f"{prefix}.{field}": item[field] for field in value.dtype.names}
    elif value.dtype.kind == "O":
        children = {f"{name}.{number}": item for number, item in enumerate(items, start=1)}
    return {key: stored for child in children.items() for key, stored in _walk(*child).items()}
