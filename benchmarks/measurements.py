"""Each part of the suite. All take the devices and the seconds to spend on one timing."""

import concurrent.futures
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import pcmc
from benchmarks import baselines, peer
from benchmarks.against_sionna import sionna, sionna_ldpc, sionna_ofdm
from benchmarks.cases import Case, summarise
from benchmarks.cluster import cluster
from benchmarks.commands import commands, main_command
from benchmarks.hardware import hardware
from benchmarks.host import host
from benchmarks.operations import operations
from benchmarks.rare import rare
from benchmarks.rates import rates
from pcmc.machine import usable_cores
from pcmc.methods.registry import METHODS

REPEATS = 5


def timed(function, *arguments):
    """The median of a few calls, after one that compiles."""
    times = []
    for _ in range(REPEATS + 1):
        began = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def gemm_flops(devices):
    """The float32 rate of all devices together, at full precision."""
    side = 1536 if devices[0].platform == "cpu" else 8192
    sharding = NamedSharding(Mesh(np.array(devices), ("d",)), PartitionSpec("d"))
    matrices = jax.device_put(np.ones((len(devices), side, side), np.float32), sharding)
    square = jax.jit(lambda x: jnp.matmul(x, x, precision="highest"))
    return 2 * len(devices) * side**3 / timed(square, matrices)


def measure_case(case, seconds):
    compile_seconds = case.warm_up()
    size = case.runner.batch_shape(case.simulation).size
    result = case.sizes | {"compile_s": compile_seconds, "batch_size": size}
    result |= summarise([case.measure(seconds / 2) for _ in range(3)])
    return result | {"devices": len(case.runner.devices), "peak_bytes": case.peak_bytes()}


def methods(devices, seconds):
    rate, results = gemm_flops(devices), []
    for name in METHODS:
        case = Case(name, devices)
        result = measure_case(case, seconds)
        count = operations(name, case.simulation.scene.sizes, case.parameters.rounds)
        share = count * result["realizations_per_s"] / rate
        results.append(result | {"nominal_share_of_gemm": share, "gemm_flops": rate})
    return results


def peers(devices, seconds):
    """pcmc and its peers take turns, so that a busy machine slows all of them alike.

    All are in complex64.
    """
    sizes = [(name, {}) for name in ("fw", "npfw", "svd", "pilot_only")]
    sizes += [("fw", {"users": 25}), ("fw", {"slots": 380})]
    return _against_peers(sizes, devices, seconds)


def receivers(devices, seconds):
    """soft_feedback and als beside their peers, and beside the methods that they follow.

    A round's time is an eighth of what 12 rounds take beyond 4.
    """
    cases = {name: Case(name, devices) for name in ("als", "fw_tight")}
    for name in ("soft_feedback", "decision_feedback"):
        cases |= {(name, n): Case(name, devices, feedback={"rounds": n}) for n in (4, 12)}
    for case in cases.values():
        case.warm_up()
    turns = [
        {x: 1e3 / case.measure(seconds)[1] for x, case in cases.items()} for _ in range(REPEATS)
    ]
    took = {x: float(np.median([turn[x] for turn in turns])) for x in cases}
    milliseconds = {f"a block of {name}": took[name] for name in ("als", "fw_tight")}
    for name in ("soft_feedback", "decision_feedback"):
        milliseconds[f"a round of {name}"] = (took[name, 12] - took[name, 4]) / 8
    sizes = [("soft_feedback", {}), ("als", {})]
    return {"milliseconds": milliseconds, "peers": _against_peers(sizes, devices, seconds)}


def _against_peers(sizes, devices, seconds):
    cores, results = usable_cores(), []
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(cores, mp_context=spawn) as pool:

        def on_every_core(problem, turn):
            jobs = [pool.submit(peer.work, problem, (turn, c), seconds) for c in range(cores)]
            scores, rates = zip(*(job.result() for job in jobs), strict=True)
            return np.concatenate(scores)[:, 0], sum(rates)

        for name, size in sizes:
            case = Case(name, devices, **size)
            case.warm_up()
            turns = {"pcmc": [], "complex64": []}
            for turn in range(REPEATS):
                turns["pcmc"].append(case.measure(seconds))
                turns["complex64"].append(on_every_core(case.problem("complex64"), turn))
            if name in ("fw", "svd") and not size:
                turns["plain_jax"] = [_plain_jax(case.problem("complex64"), devices)]
            timings = {label: summarise(turn) for label, turn in turns.items()}
            ratios = np.divide(timings["pcmc"]["rates"], timings["complex64"]["rates"])
            results.append(case.sizes | {"speedup": float(np.median(ratios)), "timings": timings})
    return results


def _plain_jax(problem, devices):
    count = len(devices) * (16 if devices[0].platform == "cpu" else 256)
    sharding = NamedSharding(Mesh(np.array(devices), ("d",)), PartitionSpec("d"))
    keys = jax.device_put(jax.random.split(jax.random.key(0), count), sharding)
    function = baselines.plain_jax(problem)
    return np.asarray(function(keys)[0]), count / timed(function, keys)


def scaling(devices, seconds):
    count = len(devices)
    on_cpu = devices[0].platform == "cpu"
    batches, usual = ([1, 4, 16, 64], 16) if on_cpu else ([16, 128, 1024, 4096], 128)
    axes = {
        "batch_size": [{"batch_size": count * size} for size in batches],
        "aps": [{"aps": aps, "batch_size": count * usual} for aps in (30, 100, 300, 1000)],
        "users": [{"users": users} for users in (5, 10, 25)],
        "slots": [{"slots": slots} for slots in (25, 100, 200, 380)],
    }
    results = [
        measure_case(Case(name, devices, **point), seconds) | {"axis": axis}
        for name in ("fw", "svd")
        for axis, points in axes.items()
        for point in points
    ]
    counts = sorted({min(2**power, count) for power in range(count.bit_length() + 1)})
    return results + [
        measure_case(Case(name, devices[:used]), seconds) | {"axis": "devices"}
        for name in ("fw", "svd")
        for used in counts
    ]


def gradient(devices, seconds):
    """pcmc.frank_wolfe at T=200 under vmap, with and without its gradient in y and the radius."""
    case = Case("npfw", devices[:1])
    problem, pilots = case.problem("complex64"), pcmc.dft_pilots(5)

    def draw(key):
        channel = pcmc.draw_channel(key, problem.gains, antennas=peer.ANTENNAS)
        block = pcmc.draw_realization(
            jax.random.fold_in(key, 1),
            channel,
            pilots,
            data_slots=95,
            rf_chains=2,
            noise_variance=1,
        )
        return channel, block

    keys = jax.random.split(jax.random.key(0), 32)
    channels, blocks = jax.jit(jax.vmap(draw))(keys)

    def loss(y, radius):
        def one(key, y, mask, channel):
            x = pcmc.frank_wolfe(
                key, y, mask, radius=radius, iterations=200, bound=problem.bound, noise_std=0.1
            )
            return pcmc.nmse(pcmc.channel_from_pilots(x, pilots), channel)

        return jax.vmap(one)(keys, y, blocks.mask, channels).mean()

    result = {}
    for label, function in (("forward", loss), ("gradient", jax.grad(loss, argnums=(0, 1)))):
        compiled = jax.jit(function).lower(blocks.y, problem.radius).compile()
        began = time.perf_counter()
        values = jax.block_until_ready(compiled(blocks.y, problem.radius))
        memory = compiled.memory_analysis()
        result[label] = {
            "seconds": time.perf_counter() - began,
            "peak_bytes": memory.temp_size_in_bytes + memory.argument_size_in_bytes,
            "largest": max(float(abs(x).max()) for x in jax.tree.leaves(values)),
        }
    return result | {"ratio": result["gradient"]["seconds"] / result["forward"]["seconds"]}


def host_memory(devices, seconds):
    """Peak resident memory of a whole sweep process."""
    results = []
    for count in (1000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["methods=[pilot_only]", f"realizations={count}", f"output_dir={folder}"]
            # On the CPU, because this process already holds the accelerator.
            process = subprocess.Popen(
                [sys.executable, "-c", _REPORTING_SWEEP, *arguments],
                env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"},
                stdout=subprocess.PIPE,
            )
            output = process.communicate()[0]
            if process.returncode:
                raise RuntimeError(f"the sweep of {count} realizations failed")
        results.append({"realizations": count, "peak_bytes": int(output.split()[-1])})
    return results


# Linux's ru_maxrss starts from the parent's size; VmHWM does not.
_REPORTING_SWEEP = """
import pathlib, re, resource, runpy
runpy.run_module("pcmc.sweep", run_name="__main__", alter_sys=True)
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

PARTS = {
    part.__name__: part
    for part in (
        main_command,
        commands,
        methods,
        peers,
        receivers,
        hardware,
        sionna,
        sionna_ofdm,
        sionna_ldpc,
        rates,
        host,
        scaling,
        gradient,
        host_memory,
        rare,
        cluster,
    )
}
