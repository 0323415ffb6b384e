"""The ways in which a data file could be read, and settings under which each would run."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcmc.config.radio import FileSource
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, imaginary_partners, read_variable
from pcmc.files.containers.stored import Listing
from pcmc.files.table import words
from pcmc.plan.planning import Plan

_POSITIONS = {"pos", "position", "positions", "ppositions", "epositions", "ppos", "coordinates"}
_POSITIONS |= {"loc", "locs", "location", "locations", "coords", "xy", "xyz"}
_POSITIONS |= {"x", "lat", "latitude", "easting"}
_OF_APS = {"ap", "aps", "bs", "tx", "ppositions", "ppos", "site", "sector"}
_OF_USERS = {"ue", "uepositions", "uepos", "epositions", "user", "users"}
_USUAL_DATA = {"gain", "gains", "beta", "h", "csi"}
_NOT_DATA = {"r", "d", "d_small", "distances", "pilotindex", "p"}
_BESIDE_GAINS = {"R": "correlation", "pilotIndex": "pilots", "D": "clusters"}
_ROLES = {
    "layout": "gains",
    "channels": "channels",
    "layout.ap_positions": "AP positions",
    "layout.user_positions": "user positions",
}
_MOST_VARIABLES, _MOST_FIXES = 4, 5
_ADVICE = re.compile(r"((?:layout|channels)[\w.]*|realizations)=(\[[\w,]*\]|\w+)")
# It needs neither a pilot for each user nor much memory, and is what the book's code computes.
_LIGHT_METHODS = ["pilot_lmmse"]

# Plans a sweep from settings, or refuses them.
Planner = Callable[[dict[str, Any]], Plan]


class Reading(NamedTuple):
    """One way to read a file."""

    role: str
    lines: list[str]
    # Empty if no settings were found under which it runs.
    settings: dict[str, Any]


def readings_of(file: str, listing: Listing, plan: Planner) -> list[Reading]:
    parts = set(imaginary_partners(listing).values())
    names = [
        name
        for name, stored in listing.items()
        if np.prod(stored.shape) > 1 and name not in parts and name.lower() not in _NOT_DATA
    ]
    names.sort(key=lambda name: not _USUAL_DATA & set(words(name)))
    readings = []
    for name in (names or list(listing))[:_MOST_VARIABLES]:
        found = read_variable(FileSource(file=file, variable=name), ArraySpec("layout"))
        for section in _likely_sections(found):
            settings: dict[str, Any] = {f"{section}.file": file}
            if name:
                settings[f"{section}.variable"] = name
            if name == "gainOverNoisedB":
                settings |= _rest_of_workspace(file, listing)
            readings.append(_follow_advice(_ROLES[section], settings, plan))
    return readings


def _likely_sections(found: LoadedArray) -> list[str]:
    """The config sections that could take this array; several if it does not say what it is."""
    header = found.table.header if found.table else ()
    said = set(words(" ".join([found.variable, *header])))
    if found.table and found.table.is_long:
        return ["layout"]
    positions = ["layout.ap_positions", "layout.user_positions"]
    if said & _OF_USERS:
        positions = ["layout.user_positions"]
    elif said & _OF_APS:
        positions = ["layout.ap_positions"]
    elif _OF_USERS & set(words(found.file)):
        positions.reverse()
    if said & _POSITIONS:
        return positions
    values = found.values
    longer = sum(size > 1 for size in values.shape)
    if np.iscomplexobj(values):
        return positions if longer == 1 else ["channels"]
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        return []  # Flags.
    has_both_signs = np.nanmin(values) < 0 < np.nanmax(values)
    if longer > 3 or (has_both_signs and longer == 3 and np.nanmax(abs(values)) < 10):
        return ["channels"]
    says_gains = said & (_USUAL_DATA | {"db", "pl", "loss"}) or "db" in words(found.stored.units)
    if says_gains or values.ndim != 2 or values.shape[1] not in (2, 3) or np.nanmax(values) <= 1:
        return ["layout"]
    if has_both_signs and values.shape[1] == 2:
        return positions
    return ["layout", *positions]


def _rest_of_workspace(file: str, listing: Listing) -> dict[str, Any]:
    """The settings of a workspace that the book's code has saved."""
    settings: dict[str, Any] = {"scenario": "foundations", "methods": _LIGHT_METHODS}
    for name in _BESIDE_GAINS.keys() & listing.keys():
        settings[f"layout.{_BESIDE_GAINS[name]}.file"] = file
    known = {
        name: read_variable(
            FileSource(file=file, variable=name), ArraySpec("layout")
        ).values.real.item()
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


def _follow_advice(role: str, settings: dict[str, Any], plan: Planner) -> Reading:
    """Plan the whole sweep. The first fix in each refusal is tried, and shown as an assumption."""
    lines: list[str] = []
    for _ in range(_MOST_FIXES):
        try:
            scene = plan(settings).scenes[0]
        except InputError as error:
            fixes = _first_fix(str(error))
            if not fixes and "methods" not in settings:
                settings["methods"] = _LIGHT_METHODS
                continue
            if not fixes or fixes.keys() <= settings.keys():
                return Reading(role, [*lines, str(error)], {})
            if fixes.keys() - {"realizations"}:
                lines.append(f"assuming the first choice here: {error}")
            settings |= fixes
        else:
            return Reading(role, lines + scene.files.notices, settings)
    return Reading(role, lines, {})


def _first_fix(message: str) -> dict[str, Any]:
    """The settings that a refusal offers before its first alternative."""
    if chains := re.search(r"set (system.num_rf_chains) to (\d+)", message):
        return {chains[1]: int(chains[2])}
    advice = re.split(r",? or |, with", message.partition("; ")[2])
    offered = next((found for part in advice if (found := _ADVICE.findall(part))), [])
    fixes: dict[str, Any] = {}
    for key, text in offered:
        items = [int(word) if word.isdigit() else word for word in text.strip("[]").split(",")]
        if text.startswith("["):
            fixes[key] = items
        else:
            fixes[key] = True if text == "true" else items[0]
    return fixes
