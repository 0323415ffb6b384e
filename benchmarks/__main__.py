"""Measure pcmc on this machine's devices: `python -m benchmarks`."""

import argparse
import functools
import json
import os
import platform
import re
from pathlib import Path

import jax

from benchmarks.measurements import PARTS
from benchmarks.report import tables, write_report
from pcmc.commands.exit_handling import short_errors
from pcmc.engine.devices import describe, select_devices, split_cpu
from pcmc.errors import InputError
from pcmc.machine import usable_cores
from pcmc.results.record import versions


def cpu_name():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def with_earlier_parts(machine, path):
    """Keep what a folder already holds, but never put two machines' figures under one heading."""
    earlier = json.loads(path.read_text()) if path.exists() else machine
    differing = [key for key in machine if earlier.get(key) != machine[key]]
    if differing:
        raise InputError(
            f"{path} was measured with other {', '.join(differing)}; "
            "move it away, or choose another --output"
        )
    return earlier


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--device", choices=["auto", "cpu", "gpu", "tpu"], default="auto")
    parser.add_argument("--seconds", type=float, default=1.0, help="length of one timing")
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmark"))
    parser.add_argument("--against", type=Path, help="another checkout, for the commands")
    arguments = parser.parse_args()
    # The commands' own processes need a share of the accelerator's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    against = arguments.against and arguments.against.resolve()
    side_by_side = ("main_command", "commands")
    parts = PARTS | {name: functools.partial(PARTS[name], against=against) for name in side_by_side}
    split_cpu(usable_cores(), device=arguments.device)
    jax.config.update("jax_enable_compilation_cache", False)
    with short_errors():
        devices = select_devices(arguments.device)
        arguments.output.mkdir(parents=True, exist_ok=True)
        machine = {
            "format_version": 2,
            "devices": describe(devices),
            "cpu": cpu_name(),
            "cores": usable_cores(),
            "versions": versions(),
        }
        path = arguments.output / "results.json"
        results = with_earlier_parts(machine, path)
        for part in arguments.parts:
            print(f"measuring {part} on {results['devices']}", flush=True)
            with jax.default_device(devices[0]):
                results[part] = parts[part](devices, arguments.seconds)
            path.write_text(json.dumps(results, indent=1) + "\n")
            write_report(arguments.output, results)
        print(tables(results), f"written to {arguments.output}", sep="\n")


if __name__ == "__main__":
    main()
