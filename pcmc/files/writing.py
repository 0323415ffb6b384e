"""Writing that never leaves half a file."""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from pcmc.errors import InputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place only when all is on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def npz_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    # Before NumPy 2.2, `allow_pickle` would be stored as one more array.
    np.savez(buffer, **cast(Any, arrays))
    return buffer.getvalue()


def check_output(output: Path, *, overwrite: bool) -> None:
    """Refuse a name that `write_arrays` should not write to."""
    if output.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"the output {output} must end in .npz or .mat")
    if not output.parent.is_dir():
        raise InputError(f"the folder {output.parent} does not exist; create it first")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists; choose another name, or pass --overwrite")


def write_arrays(output: Path, arrays: Mapping[str, Any]) -> None:
    """As .mat or .npz, by the name's ending. In MATLAB, an array of text is a cell array."""
    with replacing(output) as file:
        if output.suffix.lower() == ".npz":
            np.savez(file, **arrays)
            return
        import scipy.io

        cells = {
            name: values.astype(object)
            for name, values in arrays.items()
            if isinstance(values, np.ndarray) and values.dtype.kind == "U"
        }
        scipy.io.savemat(file, {**arrays, **cells})
