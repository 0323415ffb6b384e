"""GeoJSON's points, as a table of longitudes and latitudes."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcmc.errors import InputError
from pcmc.files.containers.plain_text import read_text
from pcmc.files.containers.stored import Listing, from_table
from pcmc.files.table import TextTable

_HEADER = ("longitude", "latitude", "altitude")


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    document = json.loads(read_text(path))
    # Old files may be projected. The standard now allows only degrees.
    system = json.dumps(document.get("crs") or "CRS84")
    if "CRS84" not in system and "4326" not in system:
        raise InputError(f"{path.name} is not in degrees; save it in WGS 84, or as a CSV")
    points = list(_points(document, path.name))
    if not points:
        raise InputError(f"{path.name} holds no points; save the positions as Point features")
    width = min(max(map(len, points)), len(_HEADER))
    cells = np.array([[*point, np.nan][:width] for point in points], float)
    table = TextTable(path.name, _HEADER[:width], cells, np.arange(len(cells)) + 1)
    yield {"": from_table(table)}


def _points(node: Any, name: str) -> Iterator[list[float]]:
    kind = node.get("type") if isinstance(node, dict) else None
    if kind == "Point":
        yield node["coordinates"]
    elif kind == "MultiPoint":
        yield from node["coordinates"]
    elif kind == "Feature":
        yield from _points(node["geometry"], name)
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for child in node.get("features") or node.get("geometries") or ():
            yield from _points(child, name)
    else:
        raise InputError(
            f"{name} holds {kind or 'JSON without a geometry'}, and only GeoJSON's points are "
            "read; keep only those, or save a CSV"
        )
