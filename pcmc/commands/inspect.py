"""List what a data file holds, how pcmc would read it, and the command that runs it."""

import argparse
import shlex
from typing import Any

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.config.overrides import shell_word
from pcmc.config.schema import RecordingFlags
from pcmc.errors import InputError
from pcmc.files.containers.opening import open_container
from pcmc.files.containers.stored import StoredArray
from pcmc.files.recording import read_recording
from pcmc.pipeline.settings import compose, plan_sweep
from pcmc.plan.inspection import readings_of
from pcmc.plan.planning import Plan
from pcmc.report.terminal import Terminal

_MOST_LISTED = 60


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
        readings = readings_of(file, listing, _plan)
        if not readings:
            terminal.say("\nIt holds only flags of 0 and 1, and no gains, positions or channels.")
        for reading in readings:
            terminal.say(f"\nas {reading.role}:", *(f"  {line}" for line in reading.lines))
            if reading.settings:
                overrides = (shell_word(key, value) for key, value in reading.settings.items())
                terminal.say(f"  pcmc sweep {' '.join(overrides)}")


def _describe(name: str, stored: StoredArray) -> str:
    header = stored.table.header[:12] if stored.table else ()
    said = {"axes": stored.dimensions or (), "columns": header, "units": [stored.units]}
    details = [f"{what} {', '.join(names)}" for what, names in said.items() if any(names)]
    return "; ".join([f"  {name or 'one array'}, of shape {stored.shape}", *details])


def _plan(settings: dict[str, Any]) -> Plan:
    keys = {key: value for key, value in settings.items() if key != "scenario"}
    return plan_sweep(compose(keys, scenario=settings.get("scenario")))


def _as_recording(file: str) -> list[str]:
    try:
        recording = read_recording(file, {}, RecordingFlags())
    except InputError as error:
        return [str(error)]
    command = f"pcmc estimate {shlex.quote(file)} --output estimate.npz"
    if recording.gains is None or recording.noise_variance is None:
        if not recording.has_independent_pilots:
            return [*recording.notices, "users share pilots, so add gains and noise_variance"]
        command += " --method svd_tight"
    return [*recording.notices, command]
