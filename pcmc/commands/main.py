"""The `pcmc` command. It imports a subcommand only to run it, so that help comes at once."""

import difflib
import gc
import importlib
import sys

from pcmc.commands.help import sweep_help
from pcmc.report.output import ForgivingOutput
from pcmc.version import __version__

_COMMANDS = {
    "sweep": "simulate methods over a range of settings",
    "inspect": "list what a data file holds, and how to run it",
    "estimate": "run one method on a recorded block",
    "audit": "try to refute a method's privacy guarantee",
    "plot": "redraw the table and figures of a results folder",
    "merge": "join the jobs of a cluster sweep",
    "compare": "test whether two methods differ, on their shared draws",
    "export": "write results, scores and layouts as .mat or .npz",
    "check": "check a GPU's results and speed against the host's",
}


def _print(text: str) -> None:
    print(text, file=ForgivingOutput(), flush=True)


def _run(command: str) -> None:
    name = f"pcmc.commands.{command}"
    if name not in sys.modules:
        # Imports make many objects and no garbage. Searching them for it, then and at the exit,
        # would be a sixth of a short run.
        gc.disable()
        importlib.import_module(name)
        gc.freeze()
        gc.enable()
    sys.modules[name].main()


def sweep() -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        _print(sweep_help())
    else:
        _run("sweep")


def main() -> None:
    command = sys.argv[1] if sys.argv[1:] else "--help"
    if command in ("-h", "--help"):
        listed = "".join(f"\n  {name:<9} {summary}" for name, summary in _COMMANDS.items())
        _print(f"usage: pcmc COMMAND [--help], or pcmc --version\n{listed}")
    elif command == "--version":
        _print(f"pcmc {__version__}")
    elif command in _COMMANDS:
        sys.argv = [f"pcmc {command}", *sys.argv[2:]]
        if command == "sweep":
            sweep()
        else:
            _run(command)
    else:
        close = "".join(
            f" (did you mean {n}?)" for n in difflib.get_close_matches(command, _COMMANDS, 1)
        )
        print(
            f"error: no command {command!r}{close}; choose from {', '.join(_COMMANDS)}",
            file=sys.stderr,
        )
        sys.exit(2)
