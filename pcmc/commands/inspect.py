"""List what a data file holds, how pcmc would read it, and the command that runs it."""

import argparse
import shlex
from typing import Any

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.config.overrides import shell_word
from pcmc.config.schema import Config, RecordingFlags
from pcmc.errors import InputError
from pcmc.files.containers.opening import open_container
from pcmc.files.containers.stored import StoredArray
from pcmc.files.recording import read_recording
from pcmc.pipeline.settings import compose, plan_sweep
from pcmc.plan.inspection import LIGHT_METHODS, Reading, readings_of
from pcmc.report.terminal import Terminal
from pcmc.wording import counted, listed

_MOST_LISTED, _MOST_SHOWN = 60, 5


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc inspect", description=__doc__)
    parser.add_argument("file")
    file, terminal = parser.parse_args().file, Terminal()
    with short_errors():
        with open_container(file) as listing:
            terminal.say(f"{file} holds:")
            for name, stored in list(listing.items())[:_MOST_LISTED]:
                terminal.say(_describe(name, stored))
            if len(listing) > _MOST_LISTED:
                terminal.say(f"  and {len(listing) - _MOST_LISTED} more")
        if {"y", "pilots"} <= {name.split("_")[0] for name in listing}:
            terminal.say("\nas a recording:", *(f"  {line}" for line in _as_recording(file)))
            return
        readings, untried = readings_of(file, listing, _compose)
        if not readings:
            terminal.say("\nIt seems to hold no gains, positions, channels or pilots.")
        # Where a file has a reading, a role that it refuses is no news.
        readings = [each for each in readings if each.settings] or readings
        shown = [each for each in readings[:_MOST_SHOWN] if each.fit or not readings[0].fit]
        for reading in shown:
            terminal.say(f"\nas {reading.role}:", *(f"  {line}" for line in _lines(reading)))
        if rest := readings[len(shown) :]:
            names = listed(each.variable or "its array" for each in rest)
            terminal.say(f"\nLeft out: {counted(len(rest), 'less likely reading')}, of {names}.")
        if untried:
            names = listed(untried[:_MOST_SHOWN]) + (", …" if len(untried) > _MOST_SHOWN else "")
            terminal.say(f"Not tried: {counted(len(untried), 'smaller variable')} ({names}).")


def _lines(reading: Reading) -> list[str]:
    lines = []
    for choice in reading.chosen:
        because = f", since it {' and '.join(choice.support)}" if choice.support else ""
        lines.append(f"assuming {choice.meaning}{because}")
    lines += reading.lines
    if not reading.settings:
        return lines
    for settings in (reading.settings, reading.settings | {"methods": LIGHT_METHODS}):
        try:
            plan_sweep(_compose(settings))
        except InputError as error:
            last = str(error)
        else:
            last = f"pcmc sweep {' '.join(shell_word(key, x) for key, x in settings.items())}"
            break
    return [*lines, last]


def _describe(name: str, stored: StoredArray) -> str:
    header = stored.table.header[:12] if stored.table else ()
    said = {"axes": stored.dimensions or (), "columns": header, "units": [stored.units]}
    details = [f"{what} {', '.join(names)}" for what, names in said.items() if any(names)]
    return "; ".join([f"  {name or 'one array'}, of shape {stored.shape}", *details])


def _compose(settings: dict[str, Any]) -> Config:
    keys = {key: value for key, value in settings.items() if key != "scenario"}
    return compose(keys, scenario=settings.get("scenario"))


def _as_recording(file: str) -> list[str]:
    try:
        recording = read_recording(file, {}, RecordingFlags())
    except InputError as error:
        return [str(error)]
    command = f"pcmc estimate {shlex.quote(file)} --output estimate.npz"
    if recording.gains is None or recording.noise_variance is None:
        if not recording.has_independent_pilots:
            return [
                *map(str, recording.notices),
                "users share pilots, so add gains and noise_variance",
            ]
        command += " --method svd_tight"
    return [*map(str, recording.notices), command]
