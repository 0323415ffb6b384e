"""Every reading that a data file allows, best first, with the settings under which each runs."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pcmc.config.radio import FileSource
from pcmc.config.schema import Config
from pcmc.errors import InputError
from pcmc.files import roles
from pcmc.files.arrays import ArraySpec, read_variable
from pcmc.files.choices import Choice, Unsettled
from pcmc.files.containers.stored import Listing
from pcmc.files.positions import coordinate_sets
from pcmc.plan.input_files import InputFiles

_BESIDE_GAINS = {"R": "correlation", "pilotIndex": "pilots", "D": "clusters"}
_MOST_VARIABLES, _MOST_CHOICES = 12, 4
# It needs neither a pilot for each user nor much memory, and is what the book's code computes.
LIGHT_METHODS = ["pilot_lmmse"]

Settings = dict[str, Any]


class Reading(NamedTuple):
    """One way to read a file."""

    role: str
    variable: str
    # The keys that select it; empty if the file allows no reading in this role.
    settings: Settings
    # Its axes, units and columns, with the evidence: those that the settings choose, and the rest.
    chosen: tuple[Choice, ...]
    assumed: tuple[Choice, ...]
    # What a sweep would print; or why there is no reading.
    lines: list[str]
    # How well the variable fits the role.
    fit: int

    @property
    def rank(self) -> tuple[bool, int, int]:
        support = sum(len(each.support) for each in (*self.chosen, *self.assumed))
        return bool(self.settings), self.fit, support


def readings_of(
    file: str, listing: Listing, compose: Callable[[Settings], Config]
) -> tuple[list[Reading], list[str]]:
    """The readings, and the variables that were not tried."""
    sets = coordinate_sets({name: stored.shape for name, stored in listing.items()})
    names = [x for x in roles.ranked_variables(listing) if not any(x in each for each in sets)]
    starts = [
        (section, ", ".join(each), {f"{section}.columns": each}, fit)
        for each in sets
        for section, fit in roles.whose(each[0], file).items()
    ]
    for name in names[:_MOST_VARIABLES]:
        found = read_variable(FileSource(file=file, variable=name), ArraySpec("layout"))
        for section, fit in roles.likely_sections(found).items():
            keys: Settings = {f"{section}.variable": name} if name else {}
            if name == "gainOverNoisedB":
                keys |= _rest_of_workspace(file, listing)
            elif section == "channels" and "N" in (known := _numbers(file, listing)):
                keys |= _antennas(int(known["N"])) if len(found.values.shape) == 3 else {}
            starts.append((section, name, keys, fit))
    readings: list[Reading] = []
    for section, name, keys, fit in starts:
        start = Reading(
            roles.ROLES[section], name, {f"{section}.file": file} | keys, (), (), [], fit
        )
        found_here = list(_explore(start, compose))
        readings += [each for each in found_here if each.settings] or found_here[:1]
    return sorted(readings, key=lambda each: each.rank, reverse=True), names[_MOST_VARIABLES:]


def _explore(reading: Reading, compose: Callable[[Settings], Config]) -> Iterator[Reading]:
    """This reading if the file allows it, and those that follow from each other choice."""
    try:
        config = compose(reading.settings)
        files = InputFiles(config.layout, config.channels, config.system, lambda f, *x: f(*x))
    except InputError as error:
        others = list(error.others) if isinstance(error, Unsettled) else []
        yield reading._replace(settings={}, lines=[str(error)])
    else:
        assumed = [each for each in files.settled if each.is_assumed]
        others = [other for each in assumed for other in each.others if other.support]
        yield reading._replace(
            settings=reading.settings | _fitting_sizes(config, files),
            assumed=tuple(each.choice for each in assumed),
            lines=[str(notice) for notice in files.notices],
        )
    for other in others if len(reading.chosen) < _MOST_CHOICES else ():
        if not any(other.keys.keys() & each.keys.keys() for each in reading.chosen):
            settings, chosen = reading.settings | dict(other.keys), (*reading.chosen, other)
            yield from _explore(reading._replace(settings=settings, chosen=chosen), compose)


def _fitting_sizes(config: Config, files: InputFiles) -> Settings:
    """The keys whose defaults ask for more than the file holds."""
    settings: Settings = {}
    if files.channels is not None and len(files.channels) < config.realizations:
        settings["realizations"] = len(files.channels)
    antennas = files.sizes.get("system.num_antennas", config.system.num_antennas)
    if antennas < config.system.num_rf_chains:
        settings["system.num_rf_chains"] = antennas
    return settings


def _antennas(count: int) -> Settings:
    return {"system.num_antennas": count, "system.num_rf_chains": min(count, 2)}


def _numbers(file: str, listing: Listing) -> dict[str, float]:
    """The scalars that the book's code sets."""
    return {
        name: read_variable(
            FileSource(file=file, variable=name), ArraySpec("layout")
        ).values.real.item()
        for name in ("tau_p", "tau_c", "p", "N")
        if name in listing and np.prod(listing[name].shape) == 1
    }


def _rest_of_workspace(file: str, listing: Listing) -> dict[str, Any]:
    """The settings of a workspace that the book's code has saved."""
    settings: dict[str, Any] = {"scenario": "foundations", "methods": LIGHT_METHODS}
    for name in _BESIDE_GAINS.keys() & listing.keys():
        settings[f"layout.{_BESIDE_GAINS[name]}.file"] = file
    known = _numbers(file, listing)
    if {"tau_p", "tau_c"} <= known.keys():
        settings["system.tau_p"] = int(known["tau_p"])
        settings["system.tau_d"] = int(known["tau_c"] - known["tau_p"])
    if known.get("p", 0) > 0:
        settings["system.power_dbm"] = round(float(10 * np.log10(known["p"])), 6)
    if "R" in listing:
        settings["system.num_rf_chains"] = listing["R"].shape[0]
    return dict(sorted(settings.items())) | {"rate.schemes": ["lp_mmse_nopt_lsfd"]}
