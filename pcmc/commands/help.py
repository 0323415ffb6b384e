"""The sweep's help. It imports neither JAX nor Hydra, which would take long."""

import textwrap

from pcmc.methods.catalog import summaries
from pcmc.paths import CONF_DIR

KEYS = {
    "methods=[svd_tight,local]": "what to compare",
    "realizations=500": "random blocks at each point",
    "sweep.axis=privacy.epsilon sweep.values=[1,10]": "vary one numeric key",
    "sweep.grid={system.modulation:[qpsk,16qam]}": "vary any keys, in every combination",
    "system.num_aps=100 system.num_users=5": "access points M, users K",
    "system.tau_d=95 system.power_dbm=30": "data slots a block, users' power",
    "privacy.epsilon=1 privacy.delta=0.1": "the budget; smaller is more private",
    "layout.count=1": "random layouts to average over",
    "layout.file=FILE": "your own gains: try pcmc inspect FILE",
    "rate.schemes=[small_cell] downlink.schemes=[mr]": "also report uplink and downlink rates",
    "output_dir=DIR": "results; the same command continues there",
}


def _columns(entries: dict[str, str]) -> str:
    width = max(map(len, entries))
    return "\n".join(f"  {name:<{width}}  {meaning}" for name, meaning in entries.items())


def sweep_help() -> str:
    methods = summaries()
    experiments, scenarios = (
        ", ".join(sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml")))
        for group in ("experiment", "scenario")
    )
    return "\n".join(
        [
            "usage: pcmc sweep [+experiment=NAME] [scenario=NAME] [KEY=VALUE ...] [--dry-run]",
            textwrap.fill(f"experiments: {experiments}", 92, subsequent_indent="  "),
            f"scenarios: {scenarios}\n\nmethods:\n{_columns(methods)}",
            f"\ncommon keys (quote those with brackets):\n{_columns(KEYS)}",
            "\n--dry-run checks the settings and estimates the time. --profile accounts for it.",
            "--keys explains every key, and --hydra-help the flags, such as --multirun.",
        ]
    )
