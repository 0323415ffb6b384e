"""Try to refute a method's guarantee: `pcmc audit METHOD [KEY=VALUE ...]`."""

import argparse
import sys

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.config.composition import from_overrides, overridden_keys
from pcmc.config.keys import within
from pcmc.config.overrides import quoted_if_needed, with_lists
from pcmc.config.yaml_files import decimal_yaml
from pcmc.engine.devices import configure_process
from pcmc.library.auditing import SMALL_SYSTEM, SYSTEM_KEYS, audit_config
from pcmc.measurements.registry import config_schema
from pcmc.plan.user_code import UserCode, allow_local_plugins
from pcmc.report.terminal import Terminal

_ENDING = "The status is 1 if the guarantee is refuted. A pass is no proof."


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc audit", description=__doc__, epilog=_ENDING)
    add = parser.add_argument
    add("method", help="a built-in method, a plugin's name, or your estimator as MODULE.NAME")
    add("keys", nargs="*", metavar="KEY=VALUE", help="as for a sweep; default: a small system")
    add("--trials", type=int, default=1000, help="on each of two blocks (default: %(default)s)")
    add("--confidence", type=float, default=0.95, help="of the bound (default: %(default)s)")
    arguments, terminal = parser.parse_intermixed_args(), Terminal()
    name, keys = arguments.method, arguments.keys
    if not any(within(key, SYSTEM_KEYS) for key in overridden_keys(keys)):
        keys += [f"{key}={value}" for key, value in SMALL_SYSTEM.items()]
    if "." in name or ":" in name:
        name, keys = "yours", [f"+plugins.yours._target_={name}", *keys]
    allow_local_plugins()
    with short_errors(), decimal_yaml():
        config = from_overrides(config_schema(), [quoted_if_needed(with_lists(x)) for x in keys])
        terminal.say(*configure_process(1, vectorize=False, device=config.device))
        found = audit_config(name, config, UserCode(), arguments.trials, arguments.confidence)
    terminal.say(str(found))
    if found.refuted:
        sys.exit(1)
