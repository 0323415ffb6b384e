"""Positions, in metres on a plane whatever the file has."""

from dataclasses import replace

import numpy as np

from pcmc.config.radio import MAX_APS, MAX_USERS, PositionSource
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, read_variable, refuse_too_many, refuse_where
from pcmc.files.table import Table, words
from pcmc.wording import counted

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
_USUAL = {
    "layout.ap_positions": ("APpositions", "ap_positions", "ap_pos", "APpos", "AP", "aps"),
    "layout.user_positions": ("UEpositions", "user_positions", "ue_pos", "UEpos", "UE", "users"),
}
_SUSPECT_SPAN_M = 10
# Headers that may mean the ground's height above the sea, and a height that no mast has.
_ABOVE_THE_SEA, _TALLEST_MAST_M = {"alt", "altitude", "elevation"}, 300
# A plane shortens distances by about 1% at this distance from where it touches the Earth.
_FARTHEST_M = 900e3


def _fits(shape: tuple[int, ...]) -> bool:
    return len(shape) in (1, 2) and max(shape) > 1 and (len(shape) == 1 or min(shape) <= 3)


def read_positions(source: PositionSource, option: str, plane: Plane | None) -> LoadedArray:
    """(count, 2), or (count, 3) with heights. Degrees are projected about any `plane`."""
    loaded = read_variable(source, ArraySpec(option, _USUAL[option], _fits))
    values, titles, stated = _coordinates(loaded, source, option)
    limit = MAX_APS if option == "layout.ap_positions" else MAX_USERS
    refuse_too_many(len(values), limit, "positions", loaded.file, option)
    if values.shape[1] == 3 and not source.columns:
        loaded, values = _check_heights(loaded, values, titles, option)
    place = ("position", "coordinate")
    refuse_where(~np.isfinite(values), loaded.file, "NaN or infinity", place, "correct it")
    scales = [
        _unit_in(title) or _unit_in(loaded.stored.units) or _unit_in(loaded.variable)
        for title in titles
    ]
    units = source.units if source.units != "auto" else stated or scales[0] or scales[1] or "m"
    if (
        source.units != "auto"
        and stated
        and {stated, units} != {"lat_lon", "lon_lat"}
        and stated != units
    ):
        raise InputError(f"{loaded.file} is headed in degrees; drop {option}.units")
    # A height is in metres unless its own header says otherwise.
    heights = values[:, 2:] * _METRES[_unit_in(titles[-1]) or "m"]
    if units in _METRES:
        factors = [
            _METRES[scale or units] if source.units == "auto" else _METRES[units]
            for scale in scales[:2]
        ]
        flat, plane = values[:, :2] * factors, None
    else:
        lat_lon = values[:, [0, 1]] if (stated or units) == "lat_lon" else values[:, [1, 0]]
        flat, plane = _projected(lat_lon, plane, loaded.file, option)
    about_heights = ", heights in m" if heights.size else ""
    loaded = loaded.remark(f"units {stated or units}{about_heights}")
    span = np.ptp(flat, axis=0).max()
    if source.units == "auto" and not (stated or any(scales)) and 0 < span < _SUSPECT_SPAN_M:
        loaded = loaded.warn(
            f"spans only {span:.3g} m; set {option}.units to km, lat_lon or lon_lat, or to m if "
            "that is right"
        )
    if (places := len(np.unique(flat, axis=0))) < len(flat):
        loaded = loaded.remark(f"they stand at {places} places")
    return loaded.read_as(np.hstack([flat, heights]), place, plane=plane)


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
    elif may_be_ground or heights.max() > _TALLEST_MAST_M:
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
) -> tuple[np.ndarray, list[str], str | None]:
    """Two or three columns, their headers, and lat_lon if those say so."""
    table = loaded.table
    if table is None:
        values = loaded.values
        values = (
            values.reshape(-1, 1)
            if np.iscomplexobj(values) and values.size == max(values.shape)
            else values
        )
        if values.ndim == 2 and (values.shape[1] > 3 or values.shape == (2, 3)):
            values = values.T
        table = Table.of_numbers(np.atleast_2d(values), loaded.file) if values.ndim < 3 else None
    if table is None:
        raise InputError(
            f"{loaded.file} has shape {loaded.values.shape}; save one table of positions"
        )
    table = replace(table, typed=True)
    columns = {
        name: [place for place, title in enumerate(table.header) if names & set(words(title))]
        for name, names in _COORDINATES.items()
    }
    for pair, stated in ((("x", "y"), None), (("lat", "lon"), "lat_lon")):
        if all(columns[name] for name in pair):
            chosen = [place for name in (*pair, "z") for place in columns[name]]
            if any(len(columns[name]) > 1 for name in (*pair, "z")):
                listed = ", ".join(table.header[place] for place in chosen)
                raise InputError(
                    f"{loaded.file} has several coordinates ({listed}); set {option}.columns"
                )
            if source.columns and len(table.header) == 3:
                chosen += [place for place in range(3) if place not in chosen]
            return table.take(chosen).numbers().real, [table.header[i] for i in chosen], stated
    if not source.columns:
        is_complex = table.is_text and any(letter in table.cells[0, -1] for letter in "ij")
        table = table.without_labels(keep=1 if is_complex else 2)
    values, titles = table.numbers(), list(table.header)
    if np.iscomplexobj(values) and 1 in values.shape:
        return np.stack([values.real.ravel(), values.imag.ravel()], axis=1), titles[:1] * 2, None
    if len(values) == 2 and values.shape[1] > 3:
        values, titles = values.T, ["", ""]
    is_unclear = (
        values.shape[1] == 3
        and not source.columns
        and (any(titles) or table.may_be_ids(0) or len(values) == 2)
    )
    if values.shape[1] not in (2, 3) or np.iscomplexobj(values) or is_unclear:
        raise InputError(
            f"{loaded.file} has {counted(values.shape[1], 'column')}, and no header that says "
            f"which are x and y; name them and any height, as in {option}.columns=[1,2,3] or "
            "[2,3], or give one column of x+yj"
        )
    return values, titles, None


def _projected(
    degrees: np.ndarray, plane: Plane | None, file: str, option: str
) -> tuple[np.ndarray, Plane]:
    import pymap3d

    fix = f"check the columns, and {option}.units"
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
