"""List what a data file holds, how pcmc would read it, and the command that runs it."""

import argparse
import json
import re
import shlex
from typing import Any

from pcmc.commands.endings import short_errors, spell_out_symbols
from pcmc.files.containers.opening import open_container
from pcmc.plan.inspection import readings_of
from pcmc.report.terminal import Terminal

_MOST_LISTED = 60


def _override(key: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        text = f"[{','.join(map(str, value))}]"
    elif isinstance(value, str) and re.fullmatch(r"[A-Za-z_/][\w./-]*", value, re.ASCII):
        text = value
    else:
        text = json.dumps(value, ensure_ascii=False)
    return shlex.quote(f"{key}={text}")


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc inspect", description=__doc__)
    parser.add_argument("file")
    file, terminal = parser.parse_args().file, Terminal()
    with short_errors():
        with open_container(file) as listing:
            terminal.say(f"{file} holds:")
            for name, stored in list(listing.items())[:_MOST_LISTED]:
                header = stored.table().header[:12] if stored.table else ()
                said = {"axes": stored.dimensions or (), "columns": header, "units": [stored.units]}
                details = [
                    f"{what} {', '.join(names)}" for what, names in said.items() if any(names)
                ]
                terminal.say(
                    "; ".join([f"  {name or 'one array'}, of shape {stored.shape}", *details])
                )
            if len(listing) > _MOST_LISTED:
                terminal.say(f"  and {len(listing) - _MOST_LISTED} more")
        if {"y", "mask", "pilots"} <= {name.split("_")[0] for name in listing}:
            terminal.say(
                f"\nas a recording:\n  pcmc estimate {shlex.quote(file)} --output estimate.npz"
            )
            return
        for reading in readings_of(file, listing):
            terminal.say(f"\nas {reading.role}:", *(f"  {line}" for line in reading.lines))
            if reading.settings:
                overrides = (_override(*setting) for setting in reading.settings.items())
                terminal.say(f"  pcmc sweep {' '.join(overrides)}")
