"""Positions, in metres on a plane whatever the file has."""

import functools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcmc.config.radio import MAX_APS, MAX_USERS, PositionSource
from pcmc.errors import InputError
from pcmc.files.arrays import (
    ArraySpec,
    LoadedArray,
    is_vector,
    read_variable,
    refuse_too_many,
    refuse_where,
)
from pcmc.files.containers.stored import Listing
from pcmc.files.table import APS, USERS, TextTable, counts_up, words
from pcmc.wording import counted, listed

# The latitude and longitude of the origin.
Plane = tuple[float, float]

_METRES = {"m": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
_SPELLED = {
    "kilometres": "km",
    "kilometers": "km",
    "kilometer": "km",
    "kilometre": "km",
    "feet": "ft",
}
_SPELLED |= dict.fromkeys(("metres", "meters", "metre", "meter"), "m")
_COORDINATES = {
    "x": {"x", "easting", "east", "xpos", "posx"},
    "y": {"y", "northing", "north", "ypos", "posy"},
    "lat": {"lat", "latitude"},
    "lon": {"lon", "long", "lng", "longitude"},
    "z": {"z", "h", "height", "alt", "altitude", "elevation", "zpos", "posz"},
}
_SUSPECT_SPAN_M = 10
# Headers that may mean the ground's height above the sea.
_ABOVE_THE_SEA = {"alt", "altitude", "elevation"}
# Few networks have every mast above the first height, and none has one above the second.
_TALL_MAST_M, _TALLEST_MAST_M = 60, 300
# A plane shortens distances by about 1% at this distance from where it touches the Earth.
_FARTHEST_M = 900e3


def _fits(shape: tuple[int, ...]) -> bool:
    return len(shape) in (1, 2) and max(shape) > 1 and (len(shape) == 1 or min(shape) <= 3)


def read_positions(source: PositionSource, option: str, plane: Plane | None) -> LoadedArray:
    """(count, 2), or (count, 3) with heights. Degrees are projected about any `plane`."""
    loaded = read_variable(
        source, ArraySpec(option, _fits, columns=functools.partial(_separate, option))
    )
    loaded, values, titles, stated = _coordinates(loaded, source, option)
    limit = MAX_APS if option == "layout.ap_positions" else MAX_USERS
    refuse_too_many(len(values), limit, "positions", loaded.file, option)
    if values.shape[1] == 3 and not source.columns:
        loaded, values = _check_heights(loaded, values, titles, option)
    place = ("position", "coordinate")
    refuse_where(~np.isfinite(values), loaded.file, "NaN or infinity", place, "correct it")
    # A sheet's name may hold any distance, and the name of separate variables holds the height's.
    is_name_telling = not stated and titles[0] not in loaded.variable.split(", ")
    shared = _unit_in(loaded.stored.units) or (
        _unit_in(loaded.variable) if is_name_telling else None
    )
    scales = [_unit_in(title) or shared for title in titles]
    typed = None if source.units == "auto" else source.units
    # A unit of length beats a header in degrees, whether it is typed or in the file.
    units = typed or scales[0] or scales[1] or stated or "m"
    if stated and units in _METRES:
        # The longitude is x, so the first two columns change places.
        values, scales = values[:, [1, 0, *range(2, len(titles))]], scales[1::-1]
    # A height is in metres unless its own header says otherwise.
    heights = values[:, 2:] * _METRES[_unit_in(titles[-1]) or "m"]
    if units in _METRES:
        factors = [_METRES[typed or scale or units] for scale in scales[:2]]
        flat, plane = values[:, :2] * factors, None
    else:
        lat_lon = values[:, [0, 1]] if (stated or units) == "lat_lon" else values[:, [1, 0]]
        flat, plane = _projected(lat_lon, plane, loaded.file, option)
    about_heights = ", heights in m" if heights.size else ""
    if typed or stated or any(scales):
        loaded = loaded.remark(
            f"units {units if units in _METRES else stated or units}{about_heights}"
        )
    else:
        loaded = loaded.remark("assuming metres")
        if 0 < (span := np.ptp(flat, axis=0).max()) < _SUSPECT_SPAN_M:
            loaded = loaded.warn(f"spans only {span:.3g} m; state its unit in {option}.units")
    if (places := len(np.unique(flat, axis=0))) < len(flat):
        loaded = loaded.remark(f"they stand at {places} places")
    return loaded.read_as(np.hstack([flat, heights]), place, plane=plane)


def coordinate_sets(shapes: Mapping[str, tuple[int, ...]]) -> list[list[str]]:
    """Vectors that are named alike but for their coordinate, as `ap_x`, `ap_y` and `ap_z` are."""
    found: dict[Any, dict[str, str]] = {}
    for name in (name for name, shape in shapes.items() if is_vector(shape)):
        said = set(words(re.sub(r"(?<=[A-Z]{2})(?=[xyz]$)", " ", name)))
        for coordinate, names in _COORDINATES.items():
            if said & names:
                rest = frozenset(said - names - _METRES.keys())
                found.setdefault((rest, max(shapes[name])), {})[coordinate] = name
    return [
        [each[name] for name in (*pair, "z") if name in each]
        for each in found.values()
        for pair in (("x", "y"), ("lat", "lon"))
        if set(pair) <= each.keys()
    ]


def has_coordinates(table: TextTable | None) -> bool:
    """Whether its headers name x and y, or a latitude and a longitude."""
    said = {word for title in (table.header if table else ()) for word in words(title)}
    found = {name for name, names in _COORDINATES.items() if said & names}
    return {"x", "y"} <= found or {"lat", "lon"} <= found


def _separate(option: str, listing: Listing) -> list[str]:
    """The variables with this section's coordinates, if there is no doubt and no other table."""
    if any(_fits(x.shape) and not is_vector(x.shape) for x in listing.values()):
        return []
    others = USERS if option == "layout.ap_positions" else APS
    sets = coordinate_sets({name: stored.shape for name, stored in listing.items()})
    sets = [names for names in sets if not others & set(words(names[0]))]
    return sets[0] if len(sets) == 1 else []


def _check_heights(
    loaded: LoadedArray, values: np.ndarray, titles: list[str], option: str
) -> tuple[LoadedArray, np.ndarray]:
    """Leave out, or warn of, a third column that may not be the height above the ground."""
    heights, column = values[:, 2] * _METRES[_unit_in(titles[2]) or "m"], repr(titles[2] or 3)
    may_be_ground = bool(_ABOVE_THE_SEA & set(words(titles[2])))
    if np.isnan(heights).any():
        reason = "has gaps"
    elif may_be_ground and heights.max() > _TALLEST_MAST_M:
        reason = f"reaches {heights.max():.0f} m, like the ground's height above the sea"
    elif may_be_ground or heights.max() > _TALLEST_MAST_M or heights.min() > _TALL_MAST_M:
        warning = (
            f"has a column {column}, which is taken as the height above the ground; if it is above "
            f"the sea, name only the other two in {option}.columns"
        )
        return loaded.warn(warning), values
    else:
        return loaded, values
    warning = (
        f"has a column {column} that {reason}, so it is left out; to use it as the height, name "
        f"all three in {option}.columns"
    )
    return loaded.warn(warning), values[:, :2]


def _unit_in(text: str) -> str | None:
    return next(
        (unit for word in words(text) if (unit := _SPELLED.get(word, word)) in _METRES), None
    )


def _coordinates(
    loaded: LoadedArray, source: PositionSource, option: str
) -> tuple[LoadedArray, np.ndarray, list[str], str | None]:
    """Two or three columns, their headers, and lat_lon if those say so."""
    for names in coordinate_sets({**loaded.beside, loaded.variable: loaded.stored.shape}):
        if loaded.variable in names and not np.iscomplexobj(loaded.values):
            raise InputError(
                f"{loaded.file} has only one coordinate in {loaded.variable}; drop "
                f"{option}.variable, and set {option}.columns=[{','.join(names)}]"
            )
    if loaded.table is None and loaded.values.ndim > 2:
        raise InputError(
            f"{loaded.file} has shape {loaded.values.shape}; save one table of positions"
        )
    table = loaded.table or TextTable.of_numbers(np.atleast_2d(loaded.values), loaded.file)
    table = replace(table, typed=True)
    columns = {
        name: [place for place, title in enumerate(table.header) if names & set(words(title))]
        for name, names in _COORDINATES.items()
    }
    for pair, stated in ((("x", "y"), None), (("lat", "lon"), "lat_lon")):
        if all(columns[name] for name in pair):
            chosen = [place for name in (*pair, "z") for place in columns[name]]
            if any(len(columns[name]) > 1 for name in (*pair, "z")):
                found = listed(table.header[place] for place in chosen)
                raise InputError(
                    f"{loaded.file} has several coordinates ({found}); set {option}.columns"
                )
            if source.columns and len(table.header) == 3:
                chosen += [place for place in range(3) if place not in chosen]
            titles = [table.header[place] for place in chosen]
            return loaded, table.take(chosen).numbers().real, titles, stated
    if not source.columns:
        is_complex = table.is_text and any(letter in table.cells[0, -1] for letter in "ij")
        table = table.without_labels(keep=1 if is_complex else 2)
    values, titles = table.numbers(), list(table.header)
    if np.iscomplexobj(values):
        if 1 not in values.shape:
            raise InputError(f"{loaded.file} has several complex columns; give one, of x+yj")
        points = np.stack([values.real.ravel(), values.imag.ravel()], axis=1)
        return loaded, points, titles[:1] * 2, None
    if source.columns and values.shape[1] in (2, 3):
        if len(values) > 3 and counts_up(values[:, 0]):
            loaded = loaded.warn(f"has an x that counts up, as ids do; check {option}.columns")
        return loaded, values, titles, None
    if _has_positions_in_columns(table, option):
        loaded = loaded.warn(
            f"has no header, so each of its {values.shape[1]} columns is taken for a position; if "
            f"its rows are the positions, set {option}.columns"
        )
        return loaded, values.T, [""] * len(values), None
    about = "x and y" if values.shape[1] == 2 else "x, y and a height"
    return loaded.remark(f"assuming the columns {about}"), values, titles, None


def _has_positions_in_columns(table: TextTable, option: str) -> bool:
    """For a table with no telling header. Refuses one that may hold more than coordinates."""
    values, (count, width) = table.numbers(), table.cells.shape
    if count > 2 and width > count and counts_up(values[0]):
        raise InputError(
            f"{table.name} has ids in its first row; set {option}.rows to those of x and y"
        )
    has_ids = table.may_be_ids(0) or (count > 2 and counts_up(values[:, 0]))
    is_array = not table.is_text
    is_wide = count in (2, 3) and width > 3 and (is_array or count == 2) and not has_ids
    if is_wide or (is_array and (count, width) == (2, 3)):
        return True
    if width == 2 or (width == 3 and not (any(table.header) or has_ids or count == 2)):
        return False
    raise InputError(
        f"{table.name} has {counted(width, 'column')}, and no header that says which are x and y; "
        f"set {option}.columns to the numbers of x, y and any height (one column of x+yj would do)"
    )


def _projected(
    degrees: np.ndarray, plane: Plane | None, file: str, option: str
) -> tuple[np.ndarray, Plane]:
    import pymap3d

    fix = f"check the columns; if they are not degrees, state their unit in {option}.units"
    place = ("position", "coordinate")
    refuse_where(abs(degrees) > [90, 360], file, "an angle out of range", place, fix)
    # The mean direction also holds across the date line.
    mean = np.degrees(np.angle(np.exp(1j * np.radians(degrees)).mean(0)))
    plane = plane or (float(mean[0]), float(mean[1]))
    east, north, up = pymap3d.geodetic2enu(degrees[:, 0], degrees[:, 1], 0, *plane, 0)
    if (farthest := np.sqrt(east**2 + north**2 + up**2).max()) > _FARTHEST_M:
        raise InputError(
            f"{file} has positions {farthest / 1000:,.0f} km from the centre of the map, too far "
            f"for a plane; keep one region with {option}.rows, or {fix}"
        )
    return np.stack([east, north], axis=1), plane
