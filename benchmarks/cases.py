"""One method at one size, timed through the engine that sweeps use."""

import time

import numpy as np

import pcmc
from benchmarks.peer import ANTENNAS, CHAINS, Problem
from pcmc.config.composition import from_python
from pcmc.engine.cell import Setting
from pcmc.engine.plan import make_plan
from pcmc.engine.runner import Job, Runner
from pcmc.engine.trial import Stream

# Noise is present but does not drown the signal, so that a sloppy solver would show in the NMSE.
EPSILON = {"fw": 1e7, "svd": 3e4, "fw_tight": 100, "svd_tight": 30}


class Case:
    def __init__(self, method, devices, aps=100, users=5, slots=100, **settings):
        settings |= {
            "methods": [method],
            "system": {"num_aps": aps, "num_users": users, "tau_d": slots - users},
            "privacy.epsilon": EPSILON.get(method, 1),
            "fw.iterations": 25,
            "realizations": 100_000,
        }
        self.cell = make_plan(from_python(None, None, settings), {}).cells[0]
        tuned = self.cell.fixed_radius is None
        self.setting = Setting(self.cell.possible_rounds[0], 1.75 / users if tuned else 0.0)
        self.runner = Runner(devices, print)
        self.sizes = {"method": method, "aps": aps, "users": users, "slots": slots}
        self._next, self._rate = 0, None

    def warm_up(self):
        """Seconds to trace and compile, or to find the kernel compiled by an earlier case."""
        began = time.perf_counter()
        self.errors(len(self.runner.devices))
        first = time.perf_counter() - began
        began = time.perf_counter()
        self.errors(len(self.runner.devices))
        again = time.perf_counter() - began
        full = self.runner.vectorizes(self.cell)
        self._rate = (
            self.runner.batch_size(self.cell) if full else len(self.runner.devices)
        ) / again
        return max(first - again, 0)

    def measure(self, seconds):
        """NMSEs and realizations a second, over about `seconds`."""
        full = self.runner.vectorizes(self.cell)
        grain = self.runner.batch_size(self.cell) if full else len(self.runner.devices)
        count = max(1, round(self._rate * seconds / grain)) * grain
        began = time.perf_counter()
        errors = self.errors(count)
        self._rate = count / (time.perf_counter() - began)
        return errors, self._rate

    def errors(self, count):
        indices = list(range(self._next, self._next + count))
        self._next += count
        return self.runner.run(self.cell, Job(Stream.SCORED, indices, [self.setting] * count))[
            "nmse"
        ]

    def peak_bytes(self):
        """XLA's account of one batch, over all devices."""
        size = self.runner.batch_size(self.cell)
        return self.runner.memory_bytes(self.cell, size) * len(self.runner.devices)

    def nominal_flops(self):
        """The textbook count, with a complex Gram matrix per round; pcmc does less than this."""
        method, aps, users, slots = self.sizes.values()
        rounds = self.setting.rounds
        if self.cell.method.completes:
            return 4 * aps * ANTENNAS * slots**2 * rounds
        passes = {"local": 10, "symbol_vote": 7 * (rounds + 1)}.get(method, 0)
        return (16 * ANTENNAS + 80 * CHAINS * passes) * aps * users * slots

    def problem(self, dtype):
        gains = self.cell.scene.typical_snr[0]
        shape = {"antennas": ANTENNAS, "slots": self.sizes["slots"]}
        bound = float(pcmc.signal_bound(gains, noise_variance=1.0, **shape))
        return Problem(
            self.cell.name,
            gains,
            self.cell.config.system.tau_d,
            self.setting.rounds,
            self.setting.radius_ratio * float(pcmc.radius_bound(gains, **shape)),
            bound,
            self.cell.guarantee(self.setting.rounds).noise * bound**2,
            dtype,
        )


def summarise(measurements):
    """The median rate of several (NMSEs, rate) pairs, beside the NMSE of all of them."""
    errors = np.concatenate([errors for errors, _ in measurements]).astype(float)
    rates = [float(rate) for _, rate in measurements]
    return {
        "realizations_per_s": float(np.median(rates)),
        "rates": rates,
        "realizations": len(errors),
        "nmse": errors.mean(),
        "nmse_95": 1.96 * errors.std(ddof=1) / len(errors) ** 0.5,
    }
