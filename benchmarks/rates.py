"""The rates at the size of the book's running example, against NumPy and at ten times the APs."""

import concurrent.futures
import multiprocessing
import time

import numpy as np

from benchmarks import rates_peer
from pcmc.config.composition import from_python
from pcmc.engine.runner import Batch, Runner
from pcmc.machine import usable_cores
from pcmc.plan.drops import Stream
from pcmc.plan.planning import make_plan
from pcmc.plan.rates import access_on
from pcmc.receiver.rates.schemes import SCHEMES

TURNS = 5


class RateCase:
    def __init__(self, devices, schemes, **settings):
        settings |= {"methods": ["pilot_lmmse"], "system.num_rf_chains": 4, "realizations": 10**5}
        config = from_python("uplink_rates", None, settings | {"rate.schemes": list(schemes)})
        self.simulation, self.runner = make_plan(config, {}).simulations[0], Runner(devices, print)
        self.spread = self.runner.spread(self.simulation)
        self.measure(1)

    def measure(self, batches):
        """The mean terms, and realizations a second."""
        count, began = batches * self.spread.size, time.perf_counter()
        batch = Batch.of(Stream.SCORED, range(count), self.simulation.method.default())
        sums = self.runner.run(self.simulation, batch._replace(summed=True))
        return {name: x[0] / count for name, x in sums.items()}, count / (
            time.perf_counter() - began
        )

    def network(self, dtype):
        scene, first = self.simulation.scene, np.arange(1)
        links = scene.links(Stream.SCORED, first)
        return rates_peer.Network(
            links.gains[0, ..., None, None] * links.correlation[0],
            scene.pilot_indices(first, links.gains)[0],
            access_on(scene, 0, self.simulation.rating.settings).serving,
            dtype,
        )


def rates(devices, seconds):
    case, cores = RateCase(devices, SCHEMES), usable_cores()
    batches = max(1, round(case.measure(1)[1] * seconds / case.spread.size))
    turns = {"pcmc": [], "complex128": [], "complex64": []}
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(cores, mp_context=spawn) as pool:
        for turn in range(TURNS):
            means, speed = case.measure(batches)
            turns["pcmc"].append((means["centralized_p_mmse.rate"].mean(), speed))
            for dtype in ("complex128", "complex64"):
                network = case.network(dtype)
                jobs = [
                    pool.submit(rates_peer.work, network, (turn, c), seconds) for c in range(cores)
                ]
                bits, speeds = zip(*(job.result() for job in jobs), strict=True)
                turns[dtype].append((np.mean(bits), sum(speeds)))
    timings = {
        label: {"p_mmse_bits": np.mean(bits), "realizations_per_s": np.median(speeds)}
        for label, (bits, speeds) in ((label, np.transpose(each)) for label, each in turns.items())
    }
    distributed, scaling = [name for name, scheme in SCHEMES.items() if scheme.lsfd], []
    for aps in (100, 1000):
        # Ten times the APs in ten times the area, in batches of one size.
        sizes = {
            "system.num_aps": aps,
            "layout.size_m": 100 * aps**0.5,
            "batch_size": 8 * len(devices),
        }
        case = RateCase(devices, distributed, **sizes)
        speed = np.median([case.measure(4000 // aps // 2)[1] for _ in range(3)])
        memory = case.runner.memory_bytes(case.simulation, case.spread) * case.spread.devices
        scaling.append({"aps": aps, "realizations_per_s": speed, "peak_bytes": memory})
    return {"timings": timings, "scaling": scaling}
