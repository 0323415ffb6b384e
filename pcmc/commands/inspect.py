"""List what a data file holds, and print the command that runs it once its meaning is known."""

import argparse
import contextlib
import itertools
import math
import shlex
from collections.abc import Iterable
from typing import get_args

import numpy as np

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.config.overrides import shell_word
from pcmc.config.radio import FileSource
from pcmc.config.schema import Config, RecordingFlags
from pcmc.errors import InputError
from pcmc.files.arrays import ArraySpec, LoadedArray, choose, imaginary_partners, read_variable
from pcmc.files.containers.opening import open_container
from pcmc.files.containers.stored import MAX_ELEMENTS, Listing, StoredArray
from pcmc.files.positions import has_coordinates
from pcmc.files.recording import read_recording
from pcmc.pipeline.settings import compose, plan_sweep
from pcmc.plan import inspection
from pcmc.plan.inspection import Kind, Known, Reading, Settings
from pcmc.report.terminal import Terminal

_MOST_LISTED, _MOST_TRIED, _MOST_SHOWN = 60, 24, 6


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pcmc inspect", description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--as", dest="kind", choices=get_args(Kind), help="what it holds")
    parser.add_argument("--aps", type=int, metavar="M", help="the number of APs")
    parser.add_argument("--antennas", type=int, metavar="N", help="the antennas of each AP")
    parser.add_argument("--users", type=int, metavar="K", help="the number of users")
    parser.add_argument("--variable", metavar="NAME", help="which of several arrays to read")
    return parser


def main() -> None:
    spell_out_symbols()
    flags, terminal = _parser().parse_args(), Terminal()
    file, known = flags.file, Known(flags.aps, flags.antennas, flags.users)
    with short_errors():
        if any(size is not None and size < 1 for size in known):
            raise InputError("--aps, --antennas and --users are counts; give 1 or more")
        with open_container(file) as listing:
            if flags.variable:
                chosen = choose(listing, flags.variable, file, ArraySpec("--variable"))
                listing = {chosen: listing[chosen]}
            terminal.say(f"{file} holds:")
            for name, stored in itertools.islice(listing.items(), _MOST_LISTED):
                terminal.say(_facts(name, stored))
            if len(listing) > _MOST_LISTED:
                terminal.say(f"  and {len(listing) - _MOST_LISTED} more, for which give --variable")
            if flags.kind or any(known):
                terminal.say(*_with_answers(file, listing, flags.kind, known))
            elif {"y", "pilots"} <= {name.split("_")[0] for name in listing}:
                terminal.say("\nAs a recording:", *(f"  {line}" for line in _as_recording(file)))
            else:
                terminal.say(*_without_answers(file, listing))


def _facts(name: str, stored: StoredArray) -> str:
    facts = [f"  {name or 'one array'}, of shape {stored.shape}"]
    try:
        if 0 < math.prod(stored.shape) <= MAX_ELEMENTS:
            facts.append(_type_and_range(stored.load()))
    except InputError as error:
        facts.append(str(error).partition(";")[0])
    header = stored.table.header[:12] if stored.table else ()
    said = {"axes": stored.dimensions or (), "columns": header, "units": [stored.units]}
    return "; ".join(facts + [f"{what} {', '.join(x)}" for what, x in said.items() if any(x)])


def _type_and_range(values: np.ndarray) -> str:
    finite, is_complex = values[np.isfinite(values)], np.iscomplexobj(values)
    text, shown = str(values.dtype), abs(finite) if is_complex else finite.astype(float)
    if values.size == finite.size == 1:
        return f"{text}, equal to {finite.item():.4g}"
    if finite.size:
        text += ", with magnitudes" if is_complex else ""
        text += f" from {shown.min():.3g} to {shown.max():.3g}"
    if finite.size < values.size:
        text += f", and {values.size - finite.size} not finite"
    return text


def _arrays(file: str, listing: Listing) -> list[LoadedArray]:
    """The listed variables that are more than one number, with real and imaginary parts joined."""
    parts, arrays = set(imaginary_partners(listing).values()), []
    for name, stored in itertools.islice(listing.items(), _MOST_LISTED):
        if name not in parts and math.prod(stored.shape) > 1:
            # The facts have said why one cannot be read.
            with contextlib.suppress(InputError):
                array = read_variable(FileSource(file=file, variable=name), ArraySpec("--variable"))
                # Positions need only their own columns to be numbers. Other tables are parsed now.
                is_map = has_coordinates(array.table)
                arrays.append(array if is_map else array.holding(array.values))
    return arrays


def _without_answers(file: str, listing: Listing) -> list[str]:
    candidates = inspection.settled_settings(file, listing, _arrays(file, listing))
    readings, refusals = _tried(
        itertools.islice(candidates, _MOST_SHOWN), Known(), with_fixes=False
    )
    lines = [line for reading in readings for line in _lines(reading)]
    lines += [f"\n  {refusal}" for refusal in refusals[:1]]
    flags = f"--as {'|'.join(get_args(Kind))} --aps M --antennas N --users K"
    flags += " --variable NAME" if len(listing) > 1 else ""
    if not lines:
        return [f"\nThe file does not say how to read it. Add what you know: {flags}"]
    if refusals or len(listing) > 1:
        lines.append(f"\nFor any other reading, add what you know: {flags}")
    return lines


def _with_answers(file: str, listing: Listing, kind: Kind | None, known: Known) -> list[str]:
    kinds: list[Kind] = [kind] if kind else ["channels", "correlation"]
    if not (kind or known.antennas):
        kinds += ["gains", "positions"]
    arrays = _arrays(file, listing)
    each = (inspection.possible_settings(x, file, listing, arrays, known) for x in kinds)
    candidates = list(itertools.islice(itertools.chain(*each), _MOST_TRIED + 1))
    flags = {"--as": kind, **{f"--{name}": size for name, size in known._asdict().items()}}
    missing = [flag for flag, value in flags.items() if value is None]
    missing += ["--variable"] if len(arrays) > 1 else []
    question = [f"\nMany readings fit. Add what else you know: {', '.join(missing)}"]
    if len(candidates) > _MOST_TRIED and missing:
        return question
    readings, refusals = _tried(candidates, known, with_fixes=True)
    if len(readings) > _MOST_SHOWN and missing:
        return question
    if not readings and refusals:
        raise refusals[0]
    if not readings:
        given = " ".join(f"{flag} {value}" for flag, value in flags.items() if value)
        fix = "check those against the shapes"
        parsed = [array.array for array in arrays if array.array is not None]
        if kind == "channels" and not any(map(np.iscomplexobj, parsed)):
            fix = "save channels as complex numbers, or with an axis of 2 for their parts"
        raise InputError(f"no array of {file} fits {given}; {fix}")
    lines = [line for reading in readings for line in _lines(reading)]
    if len(readings) > 1:
        lines.insert(0, f"\n{len(readings)} readings fit. Choose by what each says.")
    if refusals and kind == "channels":
        lines.append(f"\nAnother order fits those sizes, but {refusals[0]}")
    if len(candidates) > _MOST_TRIED:
        lines.append("\nMore orders fit than were tried. State yours in channels.axes.")
    return lines


def _tried(
    candidates: Iterable[Settings], known: Known, *, with_fixes: bool
) -> tuple[list[Reading], list[InputError]]:
    """The distinct readings that have the known sizes, and why any others were refused."""
    readings: dict[str, Reading] = {}
    refusals = []
    for settings in candidates:
        try:
            found = inspection.readings_of(settings, _compose, with_fixes=with_fixes)
        except InputError as error:
            refusals.append(error)
            continue
        for reading in found:
            sizes = reading.files.sizes
            if known.allows(**{name: sizes.get(f"system.num_{name}") for name in Known._fields}):
                readings.setdefault(f"{reading.files.digest} {sizes}", reading)
    return list(readings.values()), refusals


def _lines(reading: Reading) -> list[str]:
    """What a sweep would say of the file, and then its command, or why that cannot run."""
    for settings in (reading.settings, reading.settings | {"methods": inspection.LIGHT_METHODS}):
        try:
            plan_sweep(_compose(settings))
        except InputError as error:
            last = str(error)
        else:
            last = f"pcmc sweep {' '.join(shell_word(key, x) for key, x in settings.items())}"
            break
    return ["", *(f"  {line}" for line in (*reading.files.notices, last))]


def _compose(settings: Settings) -> Config:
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
