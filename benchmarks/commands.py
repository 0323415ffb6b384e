"""The commands that users type, timed as whole processes."""

import collections
import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import rates
from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import Runner, ScoringRequest
from pcmc.engine.tuning import tune
from pcmc.pipeline.settings import compose, plan_sweep

ROOT = Path(__file__).parent.parent
TURNS = 3
_LEAST_ADDED_SECONDS = 10
_EXAMPLE = ["+experiment=uplink_rates", "methods=[pilot_lmmse]", "system.num_rf_chains=4"]
_REDRAWN = [
    "methods=[pilot_lmmse]",
    "fading.correlation=local_scattering",
    "layout.redraw_users=true",
]
_ONE_POINT = ["methods=[pilot_lmmse]", "realizations=12"]
MAIN = ["+experiment=vs_tau_d"]


class Checkout:
    """A copy of pcmc, with a compilation cache of its own."""

    def __init__(self, folder, cache, device):
        self.folder, self.cache, self.device = folder, cache, device

    def start(self, arguments, output, *, cold=False, before=()):
        cache = Path(output) / "cache" if cold else self.cache
        command = [sys.executable, *before, "-m", "pcmc.sweep", f"device={self.device}", *arguments]
        return subprocess.Popen(
            [*command, f"output_dir={output}"],
            cwd=self.folder,
            env=os.environ
            | {"PYTHONPATH": str(self.folder), "JAX_COMPILATION_CACHE_DIR": str(cache)},
            stdout=subprocess.DEVNULL,
        )

    def run(self, arguments, *, cold=False):
        """Its seconds, and its peak memory as polled."""
        with tempfile.TemporaryDirectory() as output:
            began, peak = time.perf_counter(), 0
            process = self.start(arguments, output, cold=cold)
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, watched.memory_info().rss)
                time.sleep(0.02)
            if process.returncode:
                raise RuntimeError(f"pcmc sweep {' '.join(arguments)} failed in {self.folder}")
            return time.perf_counter() - began, peak


def _listed(key, names):
    return f"{key}=[{','.join(names)}]"


def _on_layouts(arguments, realizations):
    return [
        *_EXAMPLE,
        "scores.symbols=false",
        *arguments,
        f"layout.count={realizations // 500}",
        f"realizations={realizations}",
    ]


def _whole(checkouts, arguments, *, cold=False, turns=TURNS):
    """The median seconds of each checkout, which take turns. A warm one has run before."""
    if not cold:
        for checkout in checkouts.values():
            checkout.run(arguments)
    times = [[x.run(arguments, cold=cold)[0] for x in checkouts.values()] for _ in range(turns)]
    return dict(zip(checkouts, np.median(times, axis=0), strict=True))


def _further(checkout, arguments_for, count):
    """Realizations a second, from what a longer warm run adds to one of `count` realizations.

    The longer run grows until the time that it adds stands clear of a start's jitter.
    """
    short, added = checkout.run(arguments_for(count))[0], 4 * count
    while (seconds := checkout.run(arguments_for(count + added))[0] - short) < _LEAST_ADDED_SECONDS:
        added *= 4
    # A length that has not run before may have compiled programs of its own.
    return added / min(seconds, checkout.run(arguments_for(count + added))[0] - short)


def _rates(checkouts, devices, seconds):
    directions = {
        "uplink": [_listed("rate.schemes", rates.BOOK_SCHEMES)],
        "downlink": ["rate.schemes=[]", _listed("downlink.schemes", rates.PRECODERS)],
    }
    with rates.peer_pool() as pool:
        for direction, arguments in directions.items():
            network = rates.RateCase(devices, rates.DIRECTIONS[direction]).network("complex64")
            speeds = {label: [] for label in (*checkouts, "NumPy, complex64")}
            for checkout in checkouts.values():
                checkout.run(_on_layouts(arguments, 1000))
            for turn in range(TURNS):
                for label, checkout in checkouts.items():
                    on_layouts = functools.partial(_on_layouts, arguments)
                    speeds[label].append(_further(checkout, on_layouts, 1000))
                peer = rates.peer_on_every_core(pool, network, direction, turn, 3 * seconds)
                speeds["NumPy, complex64"].append(peer[1])
            medians = {label: np.median(each) for label, each in speeds.items()}
            yield f"{direction} rates, each further realization", "/s", medians


def _redrawn(checkouts):
    def arguments(count):
        return [*_REDRAWN, f"realizations={count}"]

    # The first turn warms the cache.
    return {
        label: np.median([_further(checkout, arguments, 2000) for _ in range(3)][1:])
        for label, checkout in checkouts.items()
    }


@contextlib.contextmanager
def _checkouts(devices, against):
    """`against` is another checkout, of 0.2 or later, which is then timed side by side."""
    device = "cpu" if devices[0].platform == "cpu" else "auto"
    folders = {"pcmc": ROOT} | ({"earlier": against} if against else {})
    with tempfile.TemporaryDirectory() as caches:
        yield {label: Checkout(x, Path(caches) / label, device) for label, x in folders.items()}


def main_command(devices, seconds, against=None):
    """The main command, cold, with each method's share of it; and one point, warm."""
    with _checkouts(devices, against) as both:
        whole = {
            f"pcmc sweep {' '.join(MAIN)}, cold": _whole(both, MAIN, cold=True, turns=1),
            "one point of one method, warm": _whole(both, _ONE_POINT, turns=5),
        }
    return {
        "commands": [{"command": name, "unit": "s", "values": x} for name, x in whole.items()],
        "kernel_seconds": _kernel_seconds(devices, seconds),
    }


def _kernel_seconds(devices, seconds):
    """For each method, over all points: its time for a few realizations, scaled up to them all."""
    simulations = plan_sweep(compose(experiment="vs_tau_d")).simulations
    runner, totals = Runner(devices, print, simulations), collections.Counter()
    # One of the two middle points stands for all, since the time is nearly in proportion to slots.
    slots = [each.scene.sizes.slots for each in simulations if each.name == "fw"]
    for each in (x for x in simulations if x.scene.sizes.slots == slots[2]):
        count = runner.batch_shape(each).size
        batch = ScoringRequest.of(Stream.SCORED, range(count), tune(runner, each))
        runner.run(each, batch)
        began, calls = time.perf_counter(), 0
        while time.perf_counter() - began < seconds:
            runner.run(each, batch)
            calls += 1
        per_realization = (time.perf_counter() - began) / (calls * count)
        totals[each.name] = per_realization * each.realizations * sum(slots) / slots[2]
    return dict(totals)


def commands(devices, seconds, against=None):
    with _checkouts(devices, against) as both:
        fifty = [*_REDRAWN, "realizations=50"]
        results = [
            *_rates(both, devices, seconds),
            ("correlated, fresh users, each further realization", "/s", _redrawn(both)),
            ("correlated, fresh users, 50 realizations, cold", "s", _whole(both, fifty, cold=True)),
            ("correlated, fresh users, 50 realizations, warm", "s", _whole(both, fifty)),
        ]
        large = ["system.num_aps=1000", "system.num_users=400", "layout.size_m=3162"]
        large += [*_EXAMPLE, "scores.symbols=false", _listed("rate.schemes", rates.DISTRIBUTED)]
        taken, peak = both["pcmc"].run([*large, "realizations=104"], cold=True)
        name = "1,000 APs and 400 users, distributed schemes, 104 realizations, cold"
        results += [(name, "s", {"pcmc": taken}), (name, "GiB", {"pcmc": peak / 2**30})]
    return [{"command": name, "unit": unit, "values": values} for name, unit, values in results]
