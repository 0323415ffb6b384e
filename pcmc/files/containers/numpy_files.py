""".npy and .npz."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from pcmc.errors import InputError
from pcmc.files.containers.stored import Listing, StoredArray, is_numeric, join_fields


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if not is_archive:
        yield {"": _array(lambda: path.open("rb"), path.name)}
        return
    with zipfile.ZipFile(path) as archive:
        found, refusal = {}, None
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            try:
                found[member[:-4]] = _array(functools.partial(archive.open, member), path.name)
            except InputError as error:
                refusal = error
        if refusal and not found:
            raise refusal
        yield found


def _array(opener: Callable[[], IO[bytes]], name: str) -> StoredArray:
    with opener() as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        readers = (np.lib.format.read_array_header_2_0, np.lib.format.read_array_header_1_0)
        shape, _, dtype = readers[is_first_version](file)
    if not is_numeric(dtype):
        raise InputError(
            f"{name} holds {dtype} values, and objects are never unpickled; "
            "save numeric arrays, as with numpy.savez(name, **dictionary)"
        )

    def load() -> np.ndarray:
        with opener() as file:
            return join_fields(np.lib.format.read_array(file, allow_pickle=False), name)

    return StoredArray(shape, load)
