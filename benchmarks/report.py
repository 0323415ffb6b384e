"""Tables and figures of a benchmark's JSON."""

import matplotlib
import numpy as np

from pcmc.report.style import RC, looks, new_figure, save

PEERS = {
    "pcmc": "pcmc",
    "complex128": "NumPy/SciPy complex128",
    "complex64": "NumPy/SciPy complex64",
    "plain_jax": "plain JAX (vmap, eigh)",
    "per_ap_numpy": "plain NumPy, AP by AP",
}


def _name(entry):
    return f"{entry['method']}, K={entry['users']}, τ_c={entry['slots']}"


def _timing(entry):
    return f"{entry['realizations_per_s']:.3g} ({entry['nmse']:.3g} ±{entry['nmse_95']:.1g})"


def _table(heading, columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return f"## {heading}\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in lines)


def _mebibytes(entry):
    return f"{entry['peak_bytes'] / 2**20:.1f}"


def tables(results):
    rate = "realizations/s (NMSE)"
    layouts = {
        "peers": lambda entries: _table(
            f"Against peers: {rate}",
            ["case", "over complex128", *PEERS.values()],
            [
                [_name(e), f"{e['speedup']:.1f}×"]
                + [_timing(e["timings"][p]) if p in e["timings"] else "" for p in PEERS]
                for e in entries
            ],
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
        "sionna": lambda entry: _table(
            f"Pilot LMMSE and detection, against Sionna {entry['version']}",
            ["program", rate, "SER"],
            [[name, _timing(e), f"{e['ser']:.2g}"] for name, e in entry["timings"].items()],
        ),
        "rates": lambda entry: "\n".join(
            [
                _table(
                    "Rates: all 14 schemes at M=100, K=40, τ_p=10, with dcc",
                    ["program", "realizations/s", "P-MMSE, bits a symbol"],
                    [
                        [PEERS[name], f"{e['realizations_per_s']:.3g}", f"{e['p_mmse_bits']:.3f}"]
                        for name, e in entry["timings"].items()
                    ],
                ),
                _table(
                    "Rates: the nine distributed schemes, with dcc",
                    ["APs", "realizations/s", "MiB a batch"],
                    [
                        [e["aps"], f"{e['realizations_per_s']:.3g}", _mebibytes(e)]
                        for e in entry["scaling"]
                    ],
                ),
            ]
        ),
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
    figure = new_figure(None, _machine(results), (7.5, 3.6))
    axes = figure.subplots()
    for place, (peer, label) in enumerate(PEERS.items()):
        rates = [
            e["timings"].get(peer, {}).get("realizations_per_s", np.nan) for e in results["peers"]
        ]
        colour = "#009E73" if peer == "pcmc" else str(0.05 + 0.2 * place)
        axes.bar(np.arange(len(rates)) + 0.16 * (place - 2), rates, 0.16, color=colour, label=label)
    names = [_name(entry).replace(", ", "\n", 1) for entry in results["peers"]]
    axes.set_xticks(range(len(names)), names, fontsize=7)
    axes.set(yscale="log", ylabel="realizations/s")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def _scaling_figure(results):
    figure = new_figure(None, _machine(results), (10, 2.8))
    names = list(dict.fromkeys(entry["axis"] for entry in results["scaling"]))
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, axis in zip(panels, names, strict=True):
        for method, style in looks([entry["method"] for entry in results["scaling"]]).items():
            own = [e for e in results["scaling"] if (e["axis"], e["method"]) == (axis, method)]
            sizes = [entry[axis] for entry in own]
            axes.loglog(sizes, [e["realizations_per_s"] for e in own], label=method, **style)
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.set_xlabel(axis)
    panels[0].set_ylabel("realizations/s")
    panels[0].legend()
    return figure


def write_report(folder, results):
    (folder / "README.md").write_text(tables(results), "utf-8")
    with matplotlib.rc_context(RC):
        for name, draw in (("peers", _peers_figure), ("scaling", _scaling_figure)):
            if name in results:
                save(draw(results), folder, name)
