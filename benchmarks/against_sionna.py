"""pcmc and Sionna, on the work that both can do."""

import concurrent.futures
import importlib
import importlib.util
import multiprocessing
import tempfile
import time
from importlib.metadata import packages_distributions, version
from pathlib import Path

import jax
import numpy as np

import pcmc
from benchmarks.cases import Case, summarise
from benchmarks.ldpc import compare_decoders
from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import ScoringRequest

TURNS = 3


def _in_sionna(module, function, *arguments):
    """PyTorch is imported only in a process of its own."""
    return getattr(importlib.import_module(f"benchmarks.{module}"), function)(*arguments)


def _own_process():
    return concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def _sionna_version():
    """None if it is not installed."""
    if importlib.util.find_spec("sionna") is None:
        print("Sionna is not installed, so it is left out; use `make bench EXTRA=peers`")
        return None
    return version(packages_distributions()["sionna"][0])


def _timed_scores(case, indices):
    """NMSEs, SERs, and realizations a second."""
    began, request = time.perf_counter(), ScoringRequest.of(Stream.SCORED, indices, case.parameters)
    scores = case.runner.run(case.simulation, request)
    return scores["nmse"], scores["ser"], len(indices) / (time.perf_counter() - began)


def _timings(turns):
    return {
        label: summarise([(errors, rate) for errors, _, rate in each])
        | {"ser": float(np.concatenate([ser for _, ser, _ in each]).mean())}
        for label, each in turns.items()
    }


def sionna(devices, seconds):
    """Sionna runs with whichever batch size and mode is fastest here."""
    if (installed := _sionna_version()) is None:
        return None
    case = Case("pilot_lmmse", devices)
    case.warm_up()
    problem = case.problem("complex64")
    count = max(2, round(case.measure(seconds)[1] * seconds))
    turns = {"pcmc": [], "sionna": []}
    with _own_process() as pool:

        def theirs(batch, compiled, seed=0):
            work = (problem.gains, problem.data_slots, seconds, batch, compiled, seed)
            return pool.submit(_in_sionna, "sionna_peer", "work", *work).result()

        sizes = (4, 16, 64) if devices[0].platform == "cpu" else (256, 1024, 4096)
        tried = {(batch, False): theirs(batch, False)[2] for batch in sizes}
        batch = max(tried, key=tried.get)[0]
        tried[batch, True] = theirs(batch, True)[2]
        best = max(tried, key=tried.get)
        for turn in range(TURNS):
            turns["pcmc"].append(_timed_scores(case, range(turn * count, (turn + 1) * count)))
            turns["sionna"].append(theirs(*best, turn))
    return {
        "version": installed,
        "tried": [
            {"batch": b, "compiled": c, "realizations_per_s": r} for (b, c), r in tried.items()
        ],
        "timings": _timings(turns),
    }


def sionna_ofdm(devices, seconds):
    """Tracking and detection on the same blocks: two OFDM symbols of 14 hold comb pilots.

    Every antenna has an RF chain, since Sionna has no switches. Sionna runs at its fastest batch
    size, and in its more accurate order of time and frequency.
    """
    if (installed := _sionna_version()) is None:
        return None
    users, doppler, count = 4, 0.01, 32
    pilots = users**0.5 * np.tile(np.eye(users, dtype=complex), 6)
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "pilots.npy", pilots)
        settings = {"layout.pilot_sequences.file": file, "system.pilot_placement": "spread"}
        settings |= {"system.subcarriers": 12, "system.pilot_repeats": 2, "system.num_rf_chains": 4}
        settings |= {"fading.delay_profile": "tdl_c", "fading.doppler": doppler}
        settings |= {"estimation.tracking": True, "detection.fusion": "likelihood"}
        # A case counts one pilot slot for each user.
        case = Case("pilot_lmmse", devices, users=users, slots=users + 144, **settings)
        sampler = pcmc.sampler(settings | {"system.num_users": users, "system.tau_d": 144})
    case.warm_up()
    scene = case.simulation.scene
    drawn = jax.tree.map(lambda *x: np.stack(x), *map(sampler.realization, range(count)))
    blocks = (*map(scene.grid.by_position, (drawn.observation.y, drawn.channel)), drawn.symbols)
    is_pilot = scene.grid.by_position(np.arange(168) < 24).reshape(14, 12)
    problem = (scene.typical_snr[0], is_pilot, pilots, doppler)
    turns = {"pcmc": [], "sionna": []}
    with _own_process() as pool:

        def theirs(seconds, batch, order):
            work = (problem, *blocks, seconds, batch, order)
            return pool.submit(_in_sionna, "sionna_ofdm_peer", "work", *work).result()

        order = min(("t-f", "f-t"), key=lambda order: theirs(1e-3, 2, order)[0].mean())
        sizes = (1, 2, 8) if devices[0].platform == "cpu" else (8, 32)
        batch = max(sizes, key=lambda batch: theirs(seconds, batch, order)[2])
        for _ in range(TURNS):
            turns["pcmc"].append(_timed_scores(case, range(count)))
            turns["sionna"].append(theirs(np.inf, batch, order))
    # Every turn has the same blocks, so the errors count once.
    timings = _timings({label: each[:1] for label, each in turns.items()})
    for label, each in turns.items():
        rates = [float(rate) for _, _, rate in each]
        timings[label] |= {"rates": rates, "realizations_per_s": float(np.median(rates))}
    return {"version": installed, "batch": batch, "order": order, "timings": timings}


def sionna_ldpc(devices, seconds):
    """Always on one core of the CPU."""
    if (installed := _sionna_version()) is None:
        return None
    return {"version": installed, "decoders": compare_decoders(pcmc.ldpc_encode)}
