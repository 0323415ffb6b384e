"""The settings under which a data file would run."""

import re
from typing import Any, NamedTuple

import numpy as np

from pcmc.config.composition import from_python
from pcmc.config.radio import Source
from pcmc.errors import InputError
from pcmc.files.arrays import Found, Wanted, imaginary_partner, read_variable
from pcmc.files.containers.stored import Listing
from pcmc.files.table import words
from pcmc.methods.registry import METHODS
from pcmc.plan.sources import Sources

_POSITIONS = {
    "pos",
    "position",
    "positions",
    "ppositions",
    "epositions",
    "ppos",
    "location",
    "locations",
}
_POSITIONS |= {"x", "lat", "latitude", "easting", "coordinates"}
_NOT_DATA = {"r", "d", "d_small", "distances", "pilotindex", "p"}
_BESIDE_GAINS = {"R": "correlation", "pilotIndex": "pilots", "D": "clusters"}
_MOST_READINGS, _MOST_FIXES = 4, 4
_ADVICE = re.compile(r"((?:layout|channels)[\w.]*|realizations)=(\[[\w,]*\]|\w+)")


class Reading(NamedTuple):
    role: str
    lines: list[str]
    # Empty if no settings were found under which it runs.
    settings: dict[str, Any]


def readings_of(file: str, listing: Listing) -> list[Reading]:
    parts = {imaginary_partner(listing, name) for name in listing}
    names = [
        name
        for name, stored in listing.items()
        if np.prod(stored.shape) > 1 and name not in parts and name.lower() not in _NOT_DATA
    ]
    names.sort(key=lambda name: not {"gain", "gains", "beta", "h", "csi"} & set(words(name)))
    readings = []
    for name in (names or list(listing))[:_MOST_READINGS]:
        role, section = _role(read_variable(Source(file=file, variable=name), Wanted("layout")))
        settings = {f"{section}.file": file} | ({f"{section}.variable": name} if name else {})
        if name == "gainOverNoisedB":
            settings |= _rest_of_workspace(file, listing)
        readings.append(_follow_advice(role, settings))
    return readings


def _role(found: Found) -> tuple[str, str]:
    said = set(words(" ".join([found.variable, *(found.table.header if found.table else ())])))
    if found.table and found.table.is_long:
        return "gains", "layout"
    values = np.zeros((2, 2)) if said & _POSITIONS and found.table else found.values
    longer = [size for size in values.shape if size > 1]
    is_complex, mixed = np.iscomplexobj(values), values.real.min() < 0 < values.real.max()
    in_db = "db" in words(f"{found.variable} {found.stored.units}")
    if (
        said & _POSITIONS
        or (is_complex and len(longer) == 1)
        or (mixed and not in_db and values.shape[1:] == (2,))
    ):
        who = "user" if said & {"ue", "uepositions", "uepos", "user", "users"} else "ap"
        return f"{who.replace('ap', 'AP')} positions", f"layout.{who}_positions"
    is_channel = (
        is_complex or len(longer) > 3 or (mixed and len(longer) == 3 and abs(values).max() < 10)
    )
    return ("channels", "channels") if is_channel else ("gains", "layout")


def _rest_of_workspace(file: str, listing: Listing) -> dict[str, Any]:
    """As the code of "Foundations of User-Centric Cell-Free Massive MIMO" saves it."""
    like_the_book = [name for name, method in METHODS.items() if method.basis == "pilot_mmse"]
    settings: dict[str, Any] = {"scenario": "foundations", "methods": like_the_book}
    for name in _BESIDE_GAINS.keys() & listing.keys():
        settings[f"layout.{_BESIDE_GAINS[name]}.file"] = file
    known = {
        name: read_variable(Source(file=file, variable=name), Wanted("layout")).values.real.item()
        for name in ("tau_p", "tau_c", "p")
        if name in listing and np.prod(listing[name].shape) == 1
    }
    if {"tau_p", "tau_c"} <= known.keys():
        settings["system.tau_p"] = int(known["tau_p"])
        settings["system.tau_d"] = int(known["tau_c"] - known["tau_p"])
    if known.get("p", 0) > 0:
        settings["system.power_dbm"] = round(float(10 * np.log10(known["p"])), 6)
    if "R" in listing:
        settings["system.num_rf_chains"] = listing["R"].shape[0]
    return dict(sorted(settings.items())) | {"rate.schemes": ["lp_mmse_nopt_lsfd"]}


def _follow_advice(role: str, settings: dict[str, Any]) -> Reading:
    """Where a reader refuses, its first suggestion is tried, and shown as an assumption."""
    lines: list[str] = []
    for _ in range(_MOST_FIXES):
        try:
            keys = {key: value for key, value in settings.items() if key != "scenario"}
            config = from_python(None, settings.get("scenario"), keys)
            sources = Sources(config.layout, config.channels, config.system, lambda f, *a: f(*a))
        except InputError as error:
            advice = _ADVICE.search(str(error).partition("; ")[2])
            if advice is None or advice[1] in settings:
                return Reading(role, [*lines, str(error)], {})
            lines.append(f"assuming {advice[0]}, because {error}")
            items = [int(w) if w.isdigit() else w for w in advice[2].strip("[]").split(",")]
            settings[advice[1]] = (
                items if advice[2][0] == "[" else {"true": True}.get(advice[2], items[0])
            )
            continue
        if sources.channels is not None:
            settings["realizations"] = min(len(sources.channels), config.realizations)
            if sources.channels.shape[2] < config.system.num_rf_chains:
                settings["system.num_rf_chains"] = sources.channels.shape[2]
        return Reading(role, lines + sources.notices, settings)
    return Reading(role, lines, {})
