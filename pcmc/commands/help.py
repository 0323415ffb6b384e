"""The sweep's help, read from the package's files as text, since importing them would take long."""

import re
import textwrap

from pcmc.paths import CONF_DIR, PACKAGE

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
    "rate.schemes=[lp_mmse_nopt_lsfd]": "also report these receivers' rates",
    "output_dir=DIR": "results; the same command continues there",
}


def _columns(entries: dict[str, str]) -> str:
    width = max(map(len, entries))
    return "\n".join(f"  {name:<{width}}  {meaning}" for name, meaning in entries.items())


def sweep_help() -> str:
    methods = {}
    for path in sorted((PACKAGE / "methods").glob("*.py")):
        text = path.read_text("utf-8")
        if name := re.search(r'^    name = "(\w+)"', text, re.MULTILINE):
            methods[name[1]] = text.splitlines()[0].strip('".')
    experiments, scenarios = (
        ", ".join(sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml")))
        for group in ("experiment", "scenario")
    )
    return "\n".join(
        [
            "usage: pcmc sweep [+experiment=NAME] [scenario=NAME] [KEY=VALUE ...]\n",
            textwrap.fill(f"experiments: {experiments}", 92, subsequent_indent="  "),
            f"scenarios: {scenarios}\n\nmethods:\n{_columns(methods)}",
            f"\ncommon keys (quote those with brackets):\n{_columns(KEYS)}",
            "\n--cfg job prints every key, and --hydra-help the flags, such as --multirun.",
        ]
    )
