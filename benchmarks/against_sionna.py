"""pcmc and Sionna, on the work that both can do."""

import concurrent.futures
import importlib
import importlib.util
import multiprocessing
import time
from importlib.metadata import packages_distributions, version

import numpy as np

from benchmarks.cases import Case, summarise
from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import ScoringRequest

TURNS = 3


def _in_sionna(*arguments):
    """PyTorch is imported only in a process of its own."""
    return importlib.import_module("benchmarks.sionna_peer").work(*arguments)


def sionna(devices, seconds):
    """Sionna runs with whichever batch size and mode is fastest here."""
    if importlib.util.find_spec("sionna") is None:
        print("Sionna is not installed, so it is left out; use `make bench EXTRA=peers`")
        return None
    case = Case("pilot_lmmse", devices)
    case.warm_up()
    problem = case.problem("complex64")
    count = max(2, round(case.measure(seconds)[1] * seconds))
    turns = {"pcmc": [], "sionna": []}
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=spawn) as pool:

        def theirs(batch, compiled, seed=0):
            work = (problem.gains, problem.data_slots, seconds, batch, compiled, seed)
            return pool.submit(_in_sionna, *work).result()

        sizes = (4, 16, 64) if devices[0].platform == "cpu" else (256, 1024, 4096)
        tried = {(batch, False): theirs(batch, False)[2] for batch in sizes}
        batch = max(tried, key=tried.get)[0]
        tried[batch, True] = theirs(batch, True)[2]
        best = max(tried, key=tried.get)
        for turn in range(TURNS):
            began, indices = time.perf_counter(), range(turn * count, (turn + 1) * count)
            ours = case.runner.run(
                case.simulation, ScoringRequest.of(Stream.SCORED, indices, case.parameters)
            )
            turns["pcmc"].append((ours["nmse"], ours["ser"], count / (time.perf_counter() - began)))
            turns["sionna"].append(theirs(*best, turn))
    return {
        "version": version(packages_distributions()["sionna"][0]),
        "tried": [
            {"batch": b, "compiled": c, "realizations_per_s": r} for (b, c), r in tried.items()
        ],
        "timings": {
            label: summarise([(errors, rate) for errors, _, rate in each])
            | {"ser": float(np.concatenate([ser for _, ser, _ in each]).mean())}
            for label, each in turns.items()
        },
    }
