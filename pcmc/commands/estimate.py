"""Run one method on a recording: `pcmc estimate recording.mat --output estimate.mat`."""

import argparse
from pathlib import Path
from typing import get_args

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.config.schema import Privacy, RecordingFlags
from pcmc.config.validation import validate
from pcmc.core.model.signals import Modulation
from pcmc.core.numerics.host import on_host, standard_options
from pcmc.errors import InputError
from pcmc.files.recording import VARIABLES, read_recording
from pcmc.files.writing import check_output, write_arrays
from pcmc.methods.registry import runnable
from pcmc.notices import warning
from pcmc.pipeline.recording import NO_TRUTH, estimate_recording
from pcmc.plan.user_code import allow_local_plugins
from pcmc.report.terminal import Terminal


def _method_name(name: str) -> str:
    if name in runnable(NO_TRUTH) or "." in name or ":" in name:
        return name
    raise argparse.ArgumentTypeError(
        f"invalid choice: {name!r}; choose from {', '.join(runnable(NO_TRUTH))}, or MODULE.NAME"
    )


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="pcmc estimate", description=__doc__)
    add = parser.add_argument
    add("file", help="holds the variables y, mask and pilots, and for some methods gains")
    add("--output", type=Path, required=True, help="a new .npz or .mat file")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    methods = f"{', '.join(runnable(NO_TRUTH))}; or your PrivateProtocol, as MODULE.NAME"
    add("--method", type=_method_name, default="symbol_vote", help=methods)
    add("--epsilon", type=float, default=1.0)
    add("--delta", type=float, default=0.1)
    add("--observer", choices=["sum", "per_ap"], default="sum")
    add("--honest-aps", type=int, help="how many add their noise and keep it secret (default: all)")
    add("--seed", type=int, help="repeatable noise; anyone who knows it can remove the noise")
    for name in VARIABLES:
        add(f"--{name}", default=name, metavar="NAME", help="another variable, or another file")
    add("--noise-variance", type=float, help="in the units of |y|²; default: that variable")
    add("--axes", default="ap,antenna,slot", help="of y and mask (default: %(default)s)")
    add("--antennas", type=int, help="per AP, when --axes has no `ap`")
    add("--modulation", choices=get_args(Modulation), default="qpsk")
    add("--rf-chains", type=int, help="the most antennas that an AP samples at once; it is public")
    add("--bound", type=float, help="a public L for fw and svd; default: from every AP's gains")
    add("--radius", type=float, help="Frank-Wolfe; default: the paper's bound over √K")
    add("--rounds", type=int, help="default: 5K (fw, fw_tight), or as in a sweep")
    add("--bits", type=int, help="for each real number from an AP; default: floating point")
    add("--fusion", choices=["average", "likelihood"], default="average", help="for `symbols`")
    add("--comparison", choices=["box", "two_servers"], default="box", help="for either feedback")
    return parser.parse_args()


def _check_output(output: Path, overwrite: bool, source: Path) -> None:
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError("--output is the recording itself; choose another name")
    check_output(output, overwrite=overwrite)


def main() -> None:
    spell_out_symbols()
    arguments = _parse()
    given = vars(arguments)
    allow_local_plugins()
    with short_errors(), standard_options(), on_host():
        privacy = validate(Privacy, {name: given[name] for name in Privacy.model_fields})
        flags = validate(RecordingFlags, {n: given[n] for n in RecordingFlags.model_fields})
        _check_output(arguments.output, arguments.overwrite, Path(arguments.file))
        recording = read_recording(arguments.file, {n: given[n] for n in VARIABLES}, flags)
        terminal = Terminal()
        terminal.say(*recording.notices)
        result, guarantee = estimate_recording(arguments.method, recording, privacy, flags)
        write_arrays(arguments.output, result)
        terminal.say(result["privacy_statement"])
        if guarantee.noise and privacy.delta > 1 / len(recording.y):
            terminal.say(
                warning(f"delta is above 1/M={1 / len(recording.y):.3g}; try --delta 1e-5")
            )
        terminal.say(f"wrote {arguments.output}")
