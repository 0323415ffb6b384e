"""An array in a file, with what the file says about it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pcmc.errors import InputError
from pcmc.files.table import TextTable

MAX_FILE_BYTES, MAX_TEXT_BYTES, MAX_ELEMENTS = 2**31, 2**26, 2**26
PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


class StoredArray(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    dimensions: tuple[str, ...] | None = None
    units: str = ""
    # MATLAB and Octave put further axes last, and drop trailing ones of length 1.
    from_matlab: bool = False
    # Where there are headers, or cells that are not numbers.
    table: TextTable | None = None


# Fields and cells are named as in `setup.beta` and `beta.1`. A lone array has the name ''.
Listing = dict[str, StoredArray]


def in_memory(values: np.ndarray, *, from_matlab: bool = False) -> StoredArray:
    return StoredArray(values.shape, lambda: values, from_matlab=from_matlab)


def from_table(table: TextTable) -> StoredArray:
    return StoredArray(table.cells.shape, lambda: table.without_labels().numbers(), table=table)


def refuse_size(shape: Sequence[int], name: str) -> None:
    if not 0 < math.prod(shape) <= MAX_ELEMENTS:
        raise InputError(
            f"{name} holds an array of shape {tuple(shape)}; "
            f"save one with 1 to {MAX_ELEMENTS:,} elements"
        )


def is_numeric(dtype: np.dtype) -> bool:
    parts = [dtype[field] for field in dtype.names or ()] or [dtype]
    return all(part.kind in "biufc" for part in parts)


def join_fields(values: np.ndarray, name: str) -> np.ndarray:
    if not values.dtype.names:
        return values
    fields = {field.lower(): field for field in values.dtype.names}
    for real, imag in PART_NAMES:
        if fields.keys() == {real, imag}:
            return values[fields[real]] + 1j * values[fields[imag]]
    raise InputError(
        f"{name} has the fields {', '.join(values.dtype.names)}, which are not known as the parts "
        "of a complex number; name them real and imag, or I and Q"
    )
