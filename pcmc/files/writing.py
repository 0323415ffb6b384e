"""Writing that never leaves half a file."""

import contextlib
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Container, Iterator, Mapping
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

        variables: dict[str, Any] = {}
        for name, values in arrays.items():
            is_text = isinstance(values, np.ndarray) and values.dtype.kind == "U"
            variable = unused_name(_matlab_name(name), variables)
            variables[variable] = values.astype(object) if is_text else values
        scipy.io.savemat(file, variables)


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, with a number after it if it is taken."""
    numbered = (f"{name}_{number}" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def _matlab_name(name: str) -> str:
    """MATLAB takes up to 63 ASCII letters, digits and underscores."""

    def spelled(match: re.Match[str]) -> str:
        described = unicodedata.name(match[0], "")
        if described.startswith("GREEK"):
            return described.split()[-1].lower()
        return "_" if match[0].isascii() else f"u{ord(match[0]):x}"

    plain = re.sub(r"[^A-Za-z0-9_]", spelled, name)
    # The end tells a score from its limits; the rest of the room is for a number.
    return plain if len(plain) <= 63 else f"{plain[:40]}_{plain[-18:]}"
