"""A model of pcmc's time on an H100, from XLA's GPU compiler, with no GPU: `make gpu-model`.

It is not a measurement. See `LEFT_OUT`.
"""

import argparse
import collections
import json
import os
import re
from pathlib import Path

from pcmc.version import __version__

# These must be set before JAX is imported. Autotuning and a cache would need a real device.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_collect_cost_model_stats=true"

import jax
from jax.experimental import topologies

from benchmarks.gpu_cases import cases, groups_of, sweep_stages
from benchmarks.hlo import launches
from benchmarks.host import host_cost
from benchmarks.schedule import Job, finishing_time
from pcmc.core.numerics.platforms import tracing_for
from pcmc.engine.compilation import QUICK_GPU
from pcmc.engine.stages import stages
from pcmc.pipeline.settings import compose, plan_sweep

HOST_CORES = 8
LEFT_OUT = (
    "These figures are a model, not a measurement: the sum of XLA's own time estimates for the "
    "kernels that it generates for an H100. Autotuning is off, as it is in all but long runs, so "
    "the model has neither its time nor its gain. It also leaves out gaps between launches, "
    "transfers to and from the host, and the library calls, conditionals and loops of traced "
    "length that are counted beside each total. At most of those, the GPU waits for the host."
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


def processor_seconds():
    """This process's, and those of the assemblers that it has run."""
    return sum(os.times()[:4])


def compile_timed(function, arguments, device, options=None):
    """The compiled program, and the processor's seconds to trace it and to compile it."""
    placed = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=device), arguments
    )
    began = processor_seconds()
    with tracing_for("accelerator"):
        lowered = jax.jit(function, compiler_options=options).lower(*placed)
    traced = processor_seconds()
    return lowered.compile(), traced - began, processor_seconds() - traced


def model(case, device, top):
    """Per realization, except for the launches and the compiling, which a whole batch shares."""
    times, unseen, count, memory = collections.Counter(), collections.Counter(), 0, 0
    seconds = waits = 0
    for function, arguments in case.stages():
        compiled, tracing, compiling = compile_timed(function, arguments, device)
        seconds += tracing + compiling
        used = compiled.memory_analysis()
        memory = max(
            memory,
            used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes,
        )
        for launch in launches(compiled.as_text(), case.traced_trips):
            count += launch.times
            waits += launch.times * launch.waits_for_host
            if launch.microseconds is None:
                unseen[launch.kind] += launch.times
            else:
                times[launch.source] += launch.times * launch.microseconds / case.batch
    host = host_cost(case.simulation(), case.batch) if case.simulation else {}
    return host | {
        "case": case.name,
        "batch": case.batch,
        "modelled_us": sum(times.values()),
        "compile_s": seconds,
        "launches": count,
        "waits_for_host": waits,
        "mebibytes": memory / case.batch / 2**20,
        "not_modelled": dict(unseen),
        "costliest": dict(times.most_common(top)),
    }


def main_command(device):
    """Each program of the main command, compiled once; and the time of its kernels."""
    programs, jobs = {}, []
    for simulation in plan_sweep(compose(experiment="vs_tau_d")).simulations:
        batch, parameters = 512, simulation.method.parameters()
        (draw, score), job, names = stages(simulation), Job(), []
        each_program = sweep_stages(simulation, batch)
        for stage, (function, arguments) in zip([draw, *score.halves()], each_program, strict=True):
            names.append((stage, str(arguments)))
            if names[-1] not in programs:
                compiled, tracing, compiling = compile_timed(function, arguments, device, QUICK_GPU)
                programs[names[-1]] = compiled.as_text()
                job = Job(job.tracing + tracing, job.compiling + compiling)
        each = [x for name in names for x in launches(programs[name], groups_of(parameters.rounds))]
        # Tuning has three rounds, and each takes a whole batch.
        batches = 4 if simulation.method.cost().tuning_realizations else 1
        kernels = batches * sum(x.times * (x.microseconds or 0) for x in each) / 1e6
        jobs.append(job._replace(kernels=kernels))
    totals = {f"{name}_s": sum(getattr(job, name) for job in jobs) for name in Job._fields}
    return totals | {"programs": len(programs), "total_s": finishing_time(jobs, HOST_CORES)}


def _about_main_command(entry):
    return (
        f"## The main command\n\n`pcmc sweep +experiment=vs_tau_d` has {entry['programs']} "
        f"programs. This host's processor took {entry['tracing_s']:.0f} s to trace them and "
        f"{entry['compiling_s']:.0f} s to compile them. By the model their kernels take "
        f"{entry['kernels_s']:.1f} s, and the whole **{entry['total_s']:.0f} s on a host of "
        f"{HOST_CORES} cores**, without the start and the figures. In that model each core "
        "compiles one simulation's programs at a time, one core at a time traces, and the GPU "
        "runs whatever is ready. So short a run leaves its products to cuBLAS, and the model has "
        "no time for those.\n\n"
    )


def _host_cells(each):
    if "host_us" not in each:
        return ["", "", ""]
    slower = "host" if each["host_us"] > each["modelled_us"] else "kernels"
    return [f"{each['host_us']:.2f}", f"{each['host_bytes']:.0f}", slower]


def table(results, command=None):
    heading = ["case", "batch", "modelled µs", "compile s"]
    heading += ["host µs", "host bytes", "slower", "launches", "waits for the host"]
    heading += ["MiB", "not modelled", "costliest (µs)"]
    rows = [
        [
            *(each["case"], each["batch"], f"{each['modelled_us']:.1f}"),
            f"{each['compile_s']:.0f}",
            *_host_cells(each),
            *(each["launches"], each["waits_for_host"]),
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
        f"# GPU model\n\n{LEFT_OUT} pcmc {__version__}, JAX {jax.__version__}.\n\n"
        + (_about_main_command(command) if command else "")
        + "## Each kernel\n\nTime and memory are for one realization. The processor's time to "
        "compile a case, and the host's cost of preparing a realization, are measured on this "
        f"machine.\n\n{lines}"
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
    command = main_command(device) if re.search(arguments.only, "the main command") else None
    if not (results or command):
        parser.error("--only matches no case")
    everything = {"main_command": command, "cases": results}
    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "gpu_model.json").write_text(json.dumps(everything, indent=1) + "\n")
    (arguments.output / "gpu_model.md").write_text(table(results, command), "utf-8")
    print(table(results, command), f"written to {arguments.output}", sep="\n")


if __name__ == "__main__":
    main()
