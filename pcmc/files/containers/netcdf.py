"""NetCDF, with masks, scales and unsigned types as netCDF4 applies them."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from pcmc.files.containers.stored import Listing, StoredArray, is_numeric, join_fields


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    with netCDF4.Dataset(path) as root:
        yield _group(root, "", path.name)


def _group(group: Any, prefix: str, file: str) -> Listing:
    found = {
        prefix + name: StoredArray(
            variable.shape,
            functools.partial(_values, variable, file),
            variable.dimensions,
            str(variable.__dict__.get("units", "")),
        )
        for name, variable in group.variables.items()
        if isinstance(variable.dtype, np.dtype) and is_numeric(variable.dtype)
        if name not in group.dimensions
    }
    for name, inner in group.groups.items():
        found |= _group(inner, f"{prefix}{name}.", file)
    return found


def _values(variable: Any, file: str) -> np.ndarray:
    values = variable[...]
    if values.dtype.names:
        return join_fields(np.asarray(values), file)
    return np.ma.filled(np.ma.array(values, float), np.nan)
