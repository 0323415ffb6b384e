"""A text file of one table."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pcmc.errors import InputError
from pcmc.files.containers.stored import MAX_TEXT_BYTES, Listing, from_table
from pcmc.files.table import TextTable
from pcmc.files.text import split_text


def read_text(path: Path) -> bytes:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path.name} is past the 64 MiB limit for text; save it as .npy or .mat")
    return path.read_bytes()


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    yield {"": from_table(TextTable.of(split_text(read_text(path), path.name), path.name))}
