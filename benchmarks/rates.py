"""The kernels of the rates at the size of the book's running example, and their NumPy peers."""

import concurrent.futures
import itertools
import multiprocessing
import time

import numpy as np

from benchmarks import rates_peer
from benchmarks.combiners import COPIES
from pcmc.core.rates.downlink.schemes import BOOK_PRECODERS as PRECODERS
from pcmc.core.rates.uplink.schemes import BOOK_SCHEMES
from pcmc.engine.runner import Runner
from pcmc.machine import usable_cores
from pcmc.pipeline.settings import compose, plan_sweep
from pcmc.plan.user_code import UserCode

TURNS = 5
RUNNING_EXAMPLE = {"methods": ["pilot_lmmse"], "system.num_rf_chains": 4, "scores.symbols": False}
DIRECTIONS = {
    "uplink": {"rate.schemes": list(BOOK_SCHEMES)},
    "downlink": {"rate.schemes": [], "downlink.schemes": list(PRECODERS)},
}
DISTRIBUTED = [name for name, scheme in BOOK_SCHEMES.items() if scheme.lsfd]


class RateCase:
    def __init__(self, devices, settings, plugins=None):
        settings, code = (
            RUNNING_EXAMPLE | {"realizations": 10**5} | settings,
            UserCode(plugins=plugins),
        )
        config = compose(settings, "uplink_rates", user_code=code)
        (self.simulation,) = plan_sweep(config, code).simulations
        self.runner, self.measurement = Runner(devices, print), self.simulation.measurements[-1]
        parameters = self.simulation.method.parameters()
        self.terms, self.shared = self.measurement.summand(self.simulation, 0, parameters, {})

    def measure(self, count):
        """The mean terms, and realizations a second."""
        began = time.perf_counter()
        sums, _ = self.runner.total(self.simulation, self.terms, self.shared, range(count), count)
        return {name: x / count for name, x in sums.items()}, count / (time.perf_counter() - began)

    def network(self, dtype):
        layout = self.simulation.scene.layouts(np.arange(1), with_fading=True).of_realization(0)
        covariances = layout.gains[..., None, None] * layout.correlation
        serving = self.measurement.serving.clusters(0).serving
        return rates_peer.Network(covariances, layout.pilots, serving, dtype)


def peer_pool():
    spawn = multiprocessing.get_context("spawn")
    return concurrent.futures.ProcessPoolExecutor(usable_cores(), mp_context=spawn)


def peer_on_every_core(pool, network, direction, turn, seconds):
    """The peer's figure to compare, and its realizations a second."""
    jobs = [
        pool.submit(rates_peer.work, network, direction, (turn, core), seconds)
        for core in range(usable_cores())
    ]
    checks, speeds = zip(*(job.result() for job in jobs), strict=True)
    return np.mean(checks), sum(speeds)


def plugins(devices):
    """Each copy's time over the built-in's. With 4 chains, the built-in `mr` has a closed form."""
    entries = []
    for (name, copy), chains in itertools.product(COPIES.items(), (4, 2)):
        system = {"system.num_rf_chains": chains}
        cases = [
            RateCase(devices, system | {"rate.schemes": [f"{name}_opt_lsfd"]}),
            RateCase(devices, system | {"rate.schemes": ["copy_opt_lsfd"]}, {"copy": copy}),
        ]
        count = 256 if devices[0].platform == "cpu" else 8192
        speeds = np.array([[x.measure(count)[1] for x in cases] for _ in range(TURNS + 1)][1:])
        entries.append(
            {
                "combiner": name,
                "rf_chains": chains,
                "realizations_per_s": np.median(speeds[:, 0]),
                "time_of_copy": np.median(speeds[:, 0] / speeds[:, 1]),
            }
        )
    return entries


def rates(devices, seconds):
    timings = {}
    with peer_pool() as pool:
        for direction, settings in DIRECTIONS.items():
            case, turns = RateCase(devices, settings), {"pcmc": [], "complex64": []}
            count = 512 if devices[0].platform == "cpu" else 8192
            case.measure(count)
            for turn in range(TURNS):
                means, speed = case.measure(count)
                turns["pcmc"].append((rates_peer.check(means), speed))
                network = case.network("complex64")
                turns["complex64"].append(
                    peer_on_every_core(pool, network, direction, turn, seconds)
                )
            timings[direction] = {
                label: {"check": np.mean(each, 0)[0], "realizations_per_s": np.median(each, 0)[1]}
                for label, each in turns.items()
            }
    scaling = []
    for aps in (100, 1000):
        # Ten times the APs in ten times the area.
        sizes = {"system.num_aps": aps, "layout.size_m": 100 * aps**0.5}
        case = RateCase(devices, sizes | {"rate.schemes": DISTRIBUTED})
        speed = np.median([case.measure(256)[1] for _ in range(TURNS + 1)][1:])
        scaling.append({"aps": aps, "realizations_per_s": speed})
    return {"timings": timings, "scaling": scaling, "plugins": plugins(devices)}
