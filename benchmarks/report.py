"""Tables and figures of a benchmark's JSON."""

import numpy as np

from pcmc.report.figures.style import Style, plain_log_ticks

STYLE = Style({})
PEERS = {"pcmc": "pcmc", "complex64": "NumPy/SciPy", "plain_jax": "plain JAX (vmap, eigh)"}


def _name(entry):
    return f"{entry['method']}, K={entry['users']}, τ_c={entry['slots']}"


def _timing(entry):
    return f"{entry['realizations_per_s']:.3g} ({entry['nmse']:.3g} ±{entry['nmse_95']:.1g})"


def _table(heading, columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return f"## {heading}\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in lines)


def _mebibytes(entry):
    return f"{entry['peak_bytes'] / 2**20:.1f}"


def _commands(entries, heading="Whole commands"):
    labels = list(dict.fromkeys(label for entry in entries for label in entry["values"]))
    rows = []
    for entry in entries:
        values, cells = entry["values"], []
        for label in labels:
            cell = f"{values[label]:.3g} {entry['unit']}" if label in values else ""
            if cell and label != "pcmc":
                ratio = values["pcmc"] / values[label]
                cell += f" (pcmc is {ratio if entry['unit'] == '/s' else 1 / ratio:.2f}× as fast)"
            cells.append(cell)
        rows.append([entry["command"], *cells])
    return _table(heading, ["command", *labels], rows)


def _main_command(entry):
    kernels = entry["kernel_seconds"]
    shares = _table(
        "Each method's kernels in the main command, scaled up from τ_d=200",
        ["method", "seconds", "share"],
        [[name, f"{x:.1f}", f"{x / sum(kernels.values()):.0%}"] for name, x in kernels.items()],
    )
    return _commands(entry["commands"], "The main command") + "\n" + shares


def _rates(entry):
    kernels = _table(
        "Rate kernels at M=100, K=40, τ_p=10 with dcc: 14 receivers, and six precoders",
        ["direction", "program", "realizations/s", "P-MMSE's mean rate, or mean gain power"],
        [
            [direction, PEERS[name], f"{e['realizations_per_s']:.3g}", f"{e['check']:.4g}"]
            for direction, timings in entry["timings"].items()
            for name, e in timings.items()
        ],
    )
    scaling = _table(
        "Rate kernels: the nine distributed schemes, with dcc",
        ["APs", "realizations/s"],
        [[e["aps"], f"{e['realizations_per_s']:.3g}"] for e in entry["scaling"]],
    )
    if "plugins" not in entry:
        return f"{kernels}\n{scaling}"
    plugins = _table(
        "Rate kernels: a combiner with optimal LSFD, built in and copied as a plugin",
        ["combiner", "RF chains", "built in, realizations/s", "the copy's time over that"],
        [
            [
                e["combiner"],
                e["rf_chains"],
                f"{e['realizations_per_s']:.3g}",
                f"{e['time_of_copy']:.2f}",
            ]
            for e in entry["plugins"]
        ],
    )
    return f"{kernels}\n{scaling}\n{plugins}"


def _cluster(entry):
    real, stubs = entry["two_workers"], entry["stubs"]
    rows = [
        ["one process on one core", f"{real['one_s']:.1f}", ""],
        ["two ranks, on one core each", f"{real['two_s']:.1f}", f"{real['speedup']:.2f}× as fast"],
        [
            "a simulation: 64 workers that sleep",
            f"{stubs['seconds']:.1f}",
            f"{stubs['busy']:.0%} busy",
        ],
    ]
    return _table("Many hosts, on 127.0.0.1", ["run", "seconds", "result"], rows)


def _rare(entry):
    rate, low, high = entry["block_error"]
    ratio = entry["plain"]["seconds"] / entry["rare"]["seconds"]
    names = {"rare": "subset simulation", "plain": "plain draws, extrapolated"}
    return _table(
        f"A block error rate of {rate:.2g} ({low:.2g} to {high:.2g}) to ±50%: {ratio:.0f}× as fast",
        ["way", "blocks", "seconds"],
        [
            [name, f"{entry[x]['blocks']:,.0f}", f"{entry[x]['seconds']:,.0f}"]
            for x, name in names.items()
        ],
    )


def _peers(entries):
    return _table(
        "Against peers, all in complex64: realizations/s (NMSE)",
        ["case", "over NumPy/SciPy", *PEERS.values()],
        [
            [_name(e), f"{e['speedup']:.1f}×"]
            + [_timing(e["timings"][p]) if p in e["timings"] else "" for p in PEERS]
            for e in entries
        ],
    )


def _receivers(entry):
    rows = [[name, f"{time:.3g}"] for name, time in entry["milliseconds"].items()]
    return _table("Receivers", ["work", "ms"], rows) + "\n" + _peers(entry["peers"])


def tables(results):
    rate = "realizations/s (NMSE)"

    def against_sionna(work, entry):
        return _table(
            f"{work}, against Sionna {entry['version']}",
            ["program", rate, "SER"],
            [[name, _timing(e), f"{e['ser']:.2g}"] for name, e in entry["timings"].items()],
        )

    layouts = {
        "main_command": _main_command,
        "commands": _commands,
        "peers": _peers,
        "receivers": _receivers,
        "hardware": lambda times: _table(
            "Real hardware, in a sweep of pilot_lmmse",
            ["with", "ms a realization", "over none"],
            [[name, f"{ms:.3g}", f"{ms / times['none']:.2f}×"] for name, ms in times.items()],
        ),
        "methods": lambda entries: _table(
            f"Every method (GEMM rate {entries[0]['gemm_flops'] / 1e9:.0f} GFLOP/s)",
            ["method", rate, "compile (s)", "batch", "MiB a batch", "nominal share of GEMM"],
            [
                [
                    *(e["method"], _timing(e), f"{e['compile_s']:.1f}", e["batch_size"]),
                    *(_mebibytes(e), f"{e['nominal_share_of_gemm']:.0%}"),
                ]
                for e in entries
            ],
        ),
        "scaling": lambda entries: _table(
            "Scaling",
            ["method", "varied", rate, "batch", "MiB a batch"],
            [
                [
                    e["method"],
                    f"{e['axis']}={e[e['axis']]}",
                    _timing(e),
                    e["batch_size"],
                    _mebibytes(e),
                ]
                for e in entries
            ],
        ),
        "sionna": lambda entry: against_sionna("Pilot LMMSE and detection", entry),
        "sionna_ofdm": lambda entry: against_sionna(
            "Tracking and detection on 12 subcarriers and 14 symbols", entry
        ),
        "sionna_ldpc": lambda entry: _table(
            f"LDPC decoding on one core, k=512, n=1024, 1.5 dB, against Sionna {entry['version']}",
            ["decoder", "Mbit/s of payload", "share of words lost"],
            [
                [name, f"{e['mbit_per_s']:.3g}", f"{e['words_lost']:.3f}"]
                for name, e in entry["decoders"].items()
            ],
        ),
        "rates": _rates,
        "host": lambda entries: _table(
            "The host's cost for each realization, in a batch of 4,096",
            ["scene", "method", "µs", "bytes"],
            [
                [e["scene"], e["method"], f"{e['host_us']:.2f}", f"{e['host_bytes']:.0f}"]
                for e in entries
            ],
        ),
        "cluster": _cluster,
        "rare": _rare,
        "gradient": lambda entry: _table(
            f"Gradient of frank_wolfe, T=200, batch of 32: {entry['ratio']:.1f}× the forward pass",
            ["pass", "seconds", "MiB"],
            [
                [p, f"{entry[p]['seconds']:.1f}", _mebibytes(entry[p])]
                for p in ("forward", "gradient")
            ],
        ),
        "host_memory": lambda entries: _table(
            "Peak memory of a sweep's process (pilot_only)",
            ["realizations", "MiB"],
            [[e["realizations"], _mebibytes(e)] for e in entries],
        ),
    }
    parts = [layout(results[name]) for name, layout in layouts.items() if results.get(name)]
    return "\n".join([f"# Benchmark\n\n{_machine(results)}\n", *parts])


def _machine(results):
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    return f"{results['devices']}; host {results['cpu']}, {results['cores']} cores; {versions}."


def _peers_figure(results):
    figure = STYLE.figure(_machine(results), (7.5, 3.6))
    axes = figure.subplots()
    for place, (peer, label) in enumerate(PEERS.items()):
        rates = [
            e["timings"].get(peer, {}).get("realizations_per_s", np.nan) for e in results["peers"]
        ]
        colour = "#009E73" if peer == "pcmc" else str(0.3 * place)
        axes.bar(np.arange(len(rates)) + 0.25 * (place - 1), rates, 0.25, color=colour, label=label)
    names = [_name(entry).replace(", ", "\n", 1) for entry in results["peers"]]
    axes.set_xticks(range(len(names)), names, fontsize=7)
    axes.set(yscale="log", ylabel="realizations/s")
    plain_log_ticks(axes.yaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def _scaling_figure(results):
    figure = STYLE.figure(_machine(results), (10, 2.8))
    names = list(dict.fromkeys(entry["axis"] for entry in results["scaling"]))
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, axis in zip(panels, names, strict=True):
        for method, style in STYLE.lines([entry["method"] for entry in results["scaling"]]).items():
            own = [e for e in results["scaling"] if (e["axis"], e["method"]) == (axis, method)]
            sizes = [entry[axis] for entry in own]
            axes.loglog(sizes, [e["realizations_per_s"] for e in own], label=method, **style)
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.set_xlabel(axis)
    panels[0].set_ylabel("realizations/s")
    plain_log_ticks(panels[0].yaxis)
    panels[0].legend()
    return figure


def write_report(folder, results):
    (folder / "README.md").write_text(tables(results), "utf-8")
    with STYLE.active():
        for name, draw in (("peers", _peers_figure), ("scaling", _scaling_figure)):
            if name in results:
                STYLE.save(draw(results), folder, name)
