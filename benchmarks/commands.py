"""The commands that users type, timed as whole processes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import rates

ROOT = Path(__file__).parent.parent
TURNS = 3
_EXAMPLE = ["+experiment=uplink_rates", "methods=[pilot_lmmse]", "system.num_rf_chains=4"]
_REDRAWN = [
    "methods=[pilot_lmmse]",
    "fading.correlation=local_scattering",
    "layout.redraw_users=true",
]
_ONE_POINT = ["methods=[pilot_lmmse]", "realizations=12"]
_FIRST_RUN = [
    "+experiment=vs_tau_d",
    "realizations=12",
    "methods=[fw,svd,npfw,npsvd,pilot_only,pilot_lmmse,decision_feedback,genie]",
]
# Releases before 0.2.0 lack these keys.
_NEW_KEYS = ("scores.symbols", "downlink.")


class Checkout:
    """A copy of pcmc, with a compilation cache of its own."""

    def __init__(self, folder, cache, device):
        self.folder, self.cache, self.device = folder, cache, device
        self.is_old = not (folder / "pcmc/version.py").exists()

    def start(self, arguments, output, *, cold=False, before=()):
        if self.is_old:
            arguments = [each for each in arguments if not each.startswith(_NEW_KEYS)]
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


def _on_layouts(arguments, count):
    return [
        *_EXAMPLE,
        "scores.symbols=false",
        *arguments,
        f"layout.count={count}",
        f"realizations={500 * count}",
    ]


def _whole(checkouts, arguments, *, cold=False, turns=TURNS):
    """The median seconds of each checkout, which take turns. A warm one has run before."""
    if not cold:
        for checkout in checkouts.values():
            checkout.run(arguments)
    times = [[x.run(arguments, cold=cold)[0] for x in checkouts.values()] for _ in range(turns)]
    return dict(zip(checkouts, np.median(times, axis=0), strict=True))


def _further(checkout, short, long, added):
    """Realizations a second, from what a longer warm run adds to a shorter one."""
    return added / (checkout.run(long)[0] - checkout.run(short)[0])


def _rates(checkouts, devices, seconds):
    directions = {
        "uplink": [_listed("rate.schemes", rates.BOOK_SCHEMES)],
        "downlink": ["rate.schemes=[]", _listed("downlink.schemes", rates.PRECODERS)],
    }
    with rates.peer_pool() as pool:
        for direction, arguments in directions.items():
            network = rates.RateCase(devices, rates.DIRECTIONS[direction]).network("complex64")
            able = {k: x for k, x in checkouts.items() if direction == "uplink" or not x.is_old}
            speeds = {label: [] for label in (*able, "NumPy, complex64")}
            for checkout in able.values():
                checkout.run(_on_layouts(arguments, 2))
            for turn in range(TURNS):
                for label, checkout in able.items():
                    more = 2 if checkout.is_old else 8
                    runs = _on_layouts(arguments, 2), _on_layouts(arguments, 2 + more)
                    speeds[label].append(_further(checkout, *runs, 500 * more))
                peer = rates.peer_on_every_core(pool, network, direction, turn, 3 * seconds)
                speeds["NumPy, complex64"].append(peer[1])
            medians = {label: np.median(each) for label, each in speeds.items()}
            yield f"{direction} rates, each further realization", "/s", medians


def _redrawn(checkouts):
    speeds = {}
    for label, checkout in checkouts.items():
        added = 300 if checkout.is_old else 6000
        short, long = ([*_REDRAWN, f"realizations={count}"] for count in (added, 2 * added))
        speeds[label] = np.median([_further(checkout, short, long, added) for _ in range(3)][1:])
    return speeds


def commands(devices, seconds, against=None):
    """`against` is another checkout, which is then timed side by side."""
    device = "cpu" if devices[0].platform == "cpu" else "auto"
    with tempfile.TemporaryDirectory() as caches:
        folders = {"pcmc": ROOT} | ({"earlier": against} if against else {})
        both = {label: Checkout(x, Path(caches) / label, device) for label, x in folders.items()}
        fifty = [*_REDRAWN, "realizations=50"]
        results = [
            *_rates(both, devices, seconds),
            ("correlated, fresh users, each further realization", "/s", _redrawn(both)),
            ("correlated, fresh users, 50 realizations, cold", "s", _whole(both, fifty, cold=True)),
            ("correlated, fresh users, 50 realizations, warm", "s", _whole(both, fifty)),
            ("one point of one method, warm", "s", _whole(both, _ONE_POINT, turns=5)),
            ("the first run, cold", "s", _whole(both, _FIRST_RUN, cold=True, turns=1)),
            ("the first run, warm", "s", _whole(both, _FIRST_RUN, turns=2)),
        ]
        large = ["system.num_aps=1000", "system.num_users=400", "layout.size_m=3162"]
        large += [*_EXAMPLE, "scores.symbols=false", _listed("rate.schemes", rates.DISTRIBUTED)]
        taken, peak = both["pcmc"].run([*large, "realizations=104"], cold=True)
        name = "1,000 APs and 400 users, distributed schemes, 104 realizations, cold"
        results += [(name, "s", {"pcmc": taken}), (name, "GiB", {"pcmc": peak / 2**30})]
    return [{"command": name, "unit": unit, "values": values} for name, unit, values in results]
