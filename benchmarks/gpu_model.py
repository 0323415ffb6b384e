"""A model of pcmc's time on an H100, from XLA's GPU compiler, with no GPU: `make gpu-model`.

It is not a measurement. See `LEFT_OUT`.
"""

import argparse
import collections
import json
import os
import re
from pathlib import Path

# These must be set before JAX is imported. Autotuning and a cache would need a real device.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_collect_cost_model_stats=true"

import jax
from jax.experimental import topologies

from benchmarks.gpu_cases import cases
from benchmarks.hlo import launches
from benchmarks.host import host_cost

LEFT_OUT = (
    "These figures are a model, not a measurement: the sum of XLA's own time estimates for the "
    "kernels that it generates for an H100, with autotuning off. It leaves out gaps between "
    "launches, transfers to and from the host, and the library calls and conditionals that are "
    "counted beside each total. A loop whose length is traced counts at its length in this case."
)
# From NVIDIA's published figures for the H100 SXM.
_DEVICE = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "memory_bandwidth": 3_352_320_000_000,
    "device_memory_size": 84_929_347_584,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def h100():
    fields = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
    target = (
        f"gpu_device_info {{ {fields} cuda_compute_capability {{ major: 9 }} }} "
        'platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3" '
        "dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 9 }"
    )
    jax.devices()  # Loads the CUDA plugin.
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def model(case, device, top):
    """Per realization, except for the launches, which a whole batch shares."""
    times, unseen, count, memory = collections.Counter(), collections.Counter(), 0, 0
    for function, arguments in case.stages():
        placed = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=device), arguments
        )
        compiled = jax.jit(function).lower(*placed).compile()
        used = compiled.memory_analysis()
        memory = max(
            memory,
            used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes,
        )
        for launch in launches(compiled.as_text(), case.traced_trips):
            count += launch.times
            if launch.microseconds is None:
                unseen[launch.kind] += launch.times
            else:
                times[launch.source] += launch.times * launch.microseconds / case.batch
    host = host_cost(case.simulation(), case.batch) if case.simulation else {}
    return host | {
        "case": case.name,
        "batch": case.batch,
        "modelled_us": sum(times.values()),
        "launches": count,
        "mebibytes": memory / case.batch / 2**20,
        "not_modelled": dict(unseen),
        "costliest": dict(times.most_common(top)),
    }


def _host_cells(each):
    if "host_us" not in each:
        return ["", "", ""]
    slower = "host" if each["host_us"] > each["modelled_us"] else "kernels"
    return [f"{each['host_us']:.2f}", f"{each['host_bytes']:.0f}", slower]


def table(results):
    heading = ["case", "batch", "modelled µs", "host µs", "host bytes", "slower", "launches"]
    heading += ["MiB", "not modelled", "costliest (µs)"]
    rows = [
        [
            *(each["case"], each["batch"], f"{each['modelled_us']:.1f}"),
            *_host_cells(each),
            each["launches"],
            f"{each['mebibytes']:.2f}",
            ", ".join(f"{count} {kind}" for kind, count in each["not_modelled"].items()),
            "; ".join(f"{source} {time:.1f}" for source, time in each["costliest"].items()),
        ]
        for each in results
    ]
    lines = "".join(
        f"| {' | '.join(map(str, row))} |\n" for row in [heading, ["---"] * len(heading), *rows]
    )
    return (
        f"# GPU model\n\n{LEFT_OUT}\n\nTime and memory are for one realization. The host's "
        "cost of preparing it is measured, on this machine. JAX "
        f"{jax.__version__}.\n\n{lines}"
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu_model", description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the cases' names")
    parser.add_argument("--top", type=int, default=3, help="how many source lines to list")
    parser.add_argument("--output", type=Path, default=Path("outputs/gpu_model"))
    arguments, device, results = parser.parse_args(), h100(), []
    for case in cases():
        if re.search(arguments.only, case.name):
            results.append(model(case, device, arguments.top))
            print(f"{case.name}: {results[-1]['modelled_us']:.1f} µs, modelled", flush=True)
    if not results:
        parser.error("--only matches no case")
    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "gpu_model.json").write_text(json.dumps(results, indent=1) + "\n")
    (arguments.output / "gpu_model.md").write_text(table(results), "utf-8")
    print(table(results), f"written to {arguments.output}", sep="\n")


if __name__ == "__main__":
    main()
