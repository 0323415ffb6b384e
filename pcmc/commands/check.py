"""Check that a device computes what the host's cores do, and print a report to paste."""

import argparse
import platform
import sys

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.engine.devices import configure_process, describe, select_devices
from pcmc.methods.registry import METHODS
from pcmc.pipeline.check import QUICK_CASES, RATE_CASES, TOLERANCE, verdicts
from pcmc.report.terminal import Terminal
from pcmc.results.record import versions


def main() -> None:
    spell_out_symbols()
    cases = [*METHODS, *RATE_CASES]
    parser = argparse.ArgumentParser(prog="pcmc check", description=__doc__)
    parser.add_argument("--device", choices=["auto", "cpu", "gpu", "tpu"], default="auto")
    parser.add_argument("--precision", choices=["complex64", "complex128"], default="complex64")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--only", nargs="+", choices=cases, default=cases, metavar="CASE")
    which.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK_CASES)}")
    arguments, terminal = parser.parse_args(), Terminal()
    with short_errors():
        terminal.say(*configure_process("auto", vectorize=True, device=arguments.device))
        devices = select_devices(arguments.device)
        terminal.say(
            ", ".join(f"{name} {number}" for name, number in versions().items()),
            f"{platform.platform()}; {devices[0].client.platform_version}; {arguments.precision}",
            f"device: {describe(devices)}, in batches; host: {describe(select_devices('cpu'))}",
            f"\n{'case':<18} {'difference':>10} {'device /s':>10} {'host /s':>10}",
        )
        failed = []
        chosen = QUICK_CASES if arguments.quick else arguments.only
        for verdict in verdicts(arguments.device, chosen, arguments.precision):
            outcome = "agrees" if verdict.agrees else f"DIFFERS {verdict.error or ''}"
            terminal.say(
                f"{verdict.name:<18} {verdict.difference:>10.1e} {verdict.device_speed:>10,.0f} "
                f"{verdict.host_speed:>10,.0f}  {outcome}"
            )
            if not verdict.agrees:
                failed.append(verdict.name)
    terminal.say(
        f"\nA difference is the median relative one, and may be {TOLERANCE:g}. Speeds are "
        "realizations a second. On a CPU so short a run is hardly optimised, and a long "
        "sweep is several times faster."
    )
    if devices[0].platform == "cpu":
        terminal.say(
            "No accelerator was used. The CPU ran the code that is written for one, which checks "
            "that code, but no accelerator's compiler or arithmetic."
        )
    if failed:
        sys.exit(f"error: the device differs from the host in {', '.join(failed)}; use device=cpu")
    terminal.say("The device and the host agree.")
