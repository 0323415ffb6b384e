"""The settings under which a data file runs: where it says what it is, or where its owner does."""

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from pcmc.config.schema import Config
from pcmc.errors import InputError
from pcmc.files.arrays import LoadedArray, is_vector
from pcmc.files.axes import named_axes
from pcmc.files.channels import ORDER, delays_beside
from pcmc.files.containers.stored import Listing
from pcmc.files.conventions import NAMES, OWN_ORDER, channel_order
from pcmc.files.fixes import Unsettled
from pcmc.files.gain_units import LOSS
from pcmc.files.positions import coordinate_sets, has_coordinates
from pcmc.files.table import APS, USERS, words
from pcmc.plan.input_files import InputFiles

Settings = dict[str, Any]
Kind = Literal[
    "gains", "positions", "channels", "correlation", "pilots", "pilot_sequences", "clusters"
]
# It needs neither a pilot for each user nor much memory, and is what the book's code computes.
LIGHT_METHODS = ["pilot_lmmse"]
_BESIDE_GAINS = {"R": "correlation", "pilotIndex": "pilots", "D": "clusters"}
_POSITIONS = {"layout.ap_positions": APS | {"tx"}, "layout.user_positions": USERS | {"rx"}}
# A positive table that lies wholly below this is taken for linear gains.
_PLAIN_GAINS_BELOW = 0.01
_OF_LINKS = {"gain", "gains", "beta", "snr", *APS, *USERS}
_MOST_AXES = 7


class Known(NamedTuple):
    """The sizes that the owner of a file knows."""

    aps: int | None = None
    antennas: int | None = None
    users: int | None = None

    def allows(self, **sizes: int | None) -> bool:
        pairs = ((size, getattr(self, name)) for name, size in sizes.items())
        return all(size is None or known is None or size == known for size, known in pairs)


class Reading(NamedTuple):
    """Settings that a file's reader accepts, and what it then reads."""

    settings: Settings
    files: InputFiles


def settled_settings(file: str, listing: Listing, arrays: list[LoadedArray]) -> Iterator[Settings]:
    """The readings that the file's own names and headers give."""
    if NAMES["layout"][0] in listing:
        yield _workspace(file, listing)
        return
    yield from _separate_coordinates(file, listing, Known())
    for array in arrays:
        if array.variable in ("APpositions", "UEpositions") or has_coordinates(array.table):
            yield from _positions(file, array, Known())
        elif _names_its_channel_axes(array):
            yield _source("channels", file, array)
        elif _is_table_of_gains(array):
            yield _source("layout", file, array)


def _names_its_channel_axes(array: LoadedArray) -> bool:
    _, axes = named_axes(array, [*ORDER, "part", "path"]) or (None, [])
    return "ap" in axes and (np.iscomplexobj(array.values) or "part" in axes)


def _is_table_of_gains(array: LoadedArray) -> bool:
    """By names that give its contents and its unit, or by being plain, small and positive."""
    values, header = array.values, array.table.header if array.table else ()
    has_axes = values.ndim == 2 or named_axes(array, ("layout", "ap", "user"))
    if np.iscomplexobj(values) or not has_axes:
        return False
    said = {word for text in (array.variable, array.stored.units, *header) for word in words(text)}
    is_plain = (values > 0).any() and not ((values < 0) | (values >= _PLAIN_GAINS_BELOW)).any()
    return bool(is_plain or said & LOSS or (said & {"db", "linear"} and said & _OF_LINKS))


def possible_settings(
    kind: Kind, file: str, listing: Listing, arrays: list[LoadedArray], known: Known
) -> Iterator[Settings]:
    """Every way to read an array as this kind that the known sizes allow."""
    section = {"gains": "layout", "channels": "channels"}.get(kind, f"layout.{kind}")

    def of(array: LoadedArray) -> Iterator[Settings]:
        if kind == "positions":
            yield from _positions(file, array, known)
        elif array.array is not None:
            yield from (_source(section, file, array) | x for x in _CANDIDATES[kind](array, known))

    if kind == "positions":
        yield from _separate_coordinates(file, listing, known)
    usual = [x for x in arrays if x.variable in NAMES.get(section, ()) and any(of(x))]
    for array in usual or arrays:
        yield from of(array)


def readings_of(
    settings: Settings, compose: Callable[[Settings], Config], *, with_fixes: bool
) -> list[Reading]:
    """The reading under these settings; or else those under each fix that its refusal offers."""
    config = compose(settings)
    try:
        files = InputFiles(config.layout, config.channels, config.system, _read_afresh)
    except Unsettled as refusal:
        readings = []
        for fix in refusal.fixes if with_fixes else ():
            if not fix.keys.keys() & settings.keys():
                with contextlib.suppress(InputError):
                    readings += readings_of(settings | dict(fix.keys), compose, with_fixes=True)
        if not readings:
            raise
        return readings
    # Some defaults ask for more than a small file holds.
    if files.channels is not None and len(files.channels) < config.realizations:
        settings = settings | {"realizations": len(files.channels)}
    antennas = files.sizes.get("system.num_antennas", config.system.num_antennas)
    if antennas < config.system.num_rf_chains:
        settings = settings | {"system.num_rf_chains": antennas}
    return [Reading(settings, files)]


def _read_afresh(reader: Callable[..., Any], *arguments: Any) -> Any:
    return reader(*arguments)


def _source(section: str, file: str, array: LoadedArray) -> Settings:
    variable = {f"{section}.variable": array.variable} if array.variable else {}
    return {f"{section}.file": file} | variable


def _sections_for(names: Sequence[str], known: Known) -> list[str]:
    """For positions: the APs' or the users', by the owner's sizes and then by name; or both."""
    counts = dict(zip(_POSITIONS, (known.aps, known.users), strict=True))
    sections = [section for section in _POSITIONS if counts[section]] or list(_POSITIONS)
    said = {word for name in names for word in words(name.replace("positions", " "))}
    return [section for section in sections if said & _POSITIONS[section]] or sections


def _separate_coordinates(file: str, listing: Listing, known: Known) -> Iterator[Settings]:
    for names in coordinate_sets({name: stored.shape for name, stored in listing.items()}):
        for section in _sections_for(names[:1], known):
            yield {f"{section}.file": file, f"{section}.columns": names}


def _positions(file: str, array: LoadedArray, known: Known) -> Iterator[Settings]:
    header = array.table.header if array.table else ()
    if array.table or array.values.ndim < 3:
        for section in _sections_for([array.variable, *header], known):
            yield _source(section, file, array)


def _orders(array: LoadedArray, names: list[str], known: Known) -> Iterator[list[str]]:
    """The orders of these axes that fit the known sizes. A spare axis is that of layouts."""
    shape = array.values.shape
    for order in dict.fromkeys(itertools.permutations([*names, "layout"][: len(shape)])):
        sizes = {
            f"{axis}s": size for axis, size in zip(order, shape, strict=False) if axis != "layout"
        }
        if len(order) == len(shape) >= len(names) and known.allows(**sizes):
            yield list(order)


def _gains(array: LoadedArray, known: Known) -> Iterator[Settings]:
    if np.iscomplexobj(array.values):
        return
    # A table's ids and headers are found only as it is read.
    if array.values.ndim <= 2:
        yield from ({"layout.axes": axes} for axes in (["ap", "user"], ["user", "ap"]))
    else:
        yield from ({"layout.axes": axes} for axes in _orders(array, ["ap", "user"], known))


def _channels(array: LoadedArray, known: Known) -> Iterator[Settings]:
    if _names_its_channel_axes(array):
        yield {}
        return
    shape, is_real = array.values.shape, not np.iscomplexobj(array.values)
    has_paths = delays_beside(array.variable, {**array.beside, array.variable: shape})
    sionna_axes = channel_order("sionna", len(shape), from_matlab=False)
    if has_paths:
        sionna_axes[-2] = "path"
    if (
        len(sionna_axes) == len(shape)
        and not is_real
        and (keys := _with_order(sionna_axes, shape, known))
    ):
        by_name = channel_order("sionna", len(shape), from_matlab=array.stored.from_matlab)
        yield keys | ({"channels.axes": "sionna"} if sionna_axes == by_name else {})
        # So many axes have many other orders, which only the owner's sizes can rule out.
        if has_paths or all(known):
            return
    roles = [*ORDER, "part"] if is_real else ORDER
    options = [roles if size > 1 else [""] for size in shape]
    if has_paths:
        options[-2] = ["path"]
    for axes in itertools.product(*options) if len(shape) <= _MOST_AXES else ():
        counts = Counter(axes)
        no_axis_repeats = (
            max(counts[name] for name in ("realization", "ap", "antenna", "part")) <= 1
        )
        has_parts = not is_real or ("part" in axes and shape[axes.index("part")] == 2)
        # One axis that is left over holds realizations, and only further ones subcarriers.
        realizations_come_first = counts["realization"] or not counts["subcarrier"]
        if (
            no_axis_repeats
            and has_parts
            and realizations_come_first
            and (keys := _with_order(axes, shape, known))
        ):
            yield keys


def _with_order(axes: Sequence[str], shape: tuple[int, ...], known: Known) -> Settings | None:
    """The keys for a channel with these axes, if it then has the known sizes.

    An axis of length 1 may be unnamed. Without an AP axis, the antennas are cut into the known APs.
    """

    def size(name: str) -> int:
        return math.prod(n for n, axis in zip(shape, axes, strict=True) if axis == name)

    aps, antennas, users, keys = size("ap"), size("antenna"), size("user"), {}
    if "ap" not in axes:
        total, antennas = antennas, known.antennas or antennas // (known.aps or 1)
        if not antennas or total % antennas:
            return None
        aps = total // antennas
    if not known.allows(aps=aps, antennas=antennas, users=users):
        return None
    unused = [x for x in OWN_ORDER if x not in axes and (x != "ap" or aps == 1)]
    named = [axis or (unused.pop(0) if unused else "subcarrier") for axis in axes]
    if "ap" not in named:
        keys["system.num_antennas"] = antennas
    if "ap" not in named and antennas == 1:
        keys["system.num_rf_chains"] = 1
    if known.users and users > aps * antennas:
        keys["channels.trust_axes"] = True
    return {"channels.axes": named, **keys}


def _sizes(order: Iterable[str], shape: tuple[int, ...]) -> Settings:
    """The keys that make a drawn layout fit an array of links."""
    keys = {"ap": "system.num_aps", "user": "system.num_users", "layout": "layout.count"}
    return {keys[axis]: n for axis, n in zip(order, shape, strict=False) if axis in keys}


def _correlation(array: LoadedArray, known: Known) -> Iterator[Settings]:
    shape = array.values.shape
    for axes in _orders(array, ["antenna", "antenna", "ap", "user"], known):
        if len({size for axis, size in zip(axes, shape, strict=True) if axis == "antenna"}) == 1:
            yield {"layout.correlation.axes": axes} | _sizes(axes, shape)


def _pilots(array: LoadedArray, known: Known) -> Iterator[Settings]:
    shape = array.values.shape
    if is_vector(shape) and known.allows(users=max(shape)):
        yield {"system.num_users": max(shape)}
    elif len(shape) == 2:
        yield from (_sizes(axes, shape) for axes in _orders(array, ["user"], known))


def _pilot_sequences(array: LoadedArray, known: Known) -> Iterator[Settings]:
    """Users may share pilots, so a number of users that fits neither axis rules out nothing."""
    shape = array.values.shape
    for place, axes in enumerate([["pilot", "slot"], ["slot", "pilot"]] if len(shape) == 2 else ()):
        if known.users not in shape or known.users == shape[place]:
            yield {
                "layout.pilot_sequences.axes": axes,
                "system.num_users": known.users or shape[place],
            }


def _clusters(array: LoadedArray, known: Known) -> Iterator[Settings]:
    shape = array.values.shape
    if len(shape) > 1 and known.allows(aps=shape[0], users=shape[1]):
        rates = {"methods": LIGHT_METHODS, "rate.schemes": ["lp_mmse_nopt_lsfd"]}
        yield _sizes(("ap", "user", "layout"), shape) | rates


_CANDIDATES = {
    "gains": _gains,
    "channels": _channels,
    "correlation": _correlation,
    "pilots": _pilots,
    "pilot_sequences": _pilot_sequences,
    "clusters": _clusters,
}


def _workspace(file: str, listing: Listing) -> Settings:
    """The settings of a workspace that the book's code has saved."""
    settings: Settings = {"scenario": "foundations", "methods": LIGHT_METHODS, "layout.file": file}
    for name in _BESIDE_GAINS.keys() & listing.keys():
        settings[f"layout.{_BESIDE_GAINS[name]}.file"] = file
    known = {
        name: listing[name].load().real.item()
        for name in ("tau_p", "tau_c", "p")
        if name in listing and math.prod(listing[name].shape) == 1
    }
    if {"tau_p", "tau_c"} <= known.keys():
        settings["system.tau_p"] = int(known["tau_p"])
        settings["system.tau_d"] = int(known["tau_c"] - known["tau_p"])
    if known.get("p", 0) > 0:
        settings["system.power_dbm"] = round(10 * math.log10(known["p"]), 6)
    if "R" in listing:
        settings["system.num_rf_chains"] = listing["R"].shape[0]
    return dict(sorted(settings.items())) | {"rate.schemes": ["lp_mmse_nopt_lsfd"]}
