"""One method at one size, timed through the engine that sweeps use."""

import time

import numpy as np

import pcmc
from benchmarks.peer import ANTENNAS, Problem
from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import Runner, ScoringRequest
from pcmc.pipeline.settings import compose, plan_sweep

# Noise is present but does not drown the signal, so that a sloppy solver would show in the NMSE.
EPSILON = {"fw": 1e7, "svd": 3e4, "fw_tight": 100, "svd_tight": 30, "als": 10}


class Case:
    def __init__(self, method, devices, aps=100, users=5, slots=100, **settings):
        settings |= {
            "methods": [method],
            "system": {"num_aps": aps, "num_users": users, "tau_d": slots - users},
            "privacy.epsilon": EPSILON.get(method, 1),
            "fw.iterations": 25,
            "realizations": 100_000,
        }
        self.simulation = plan_sweep(compose(settings)).simulations[0]
        # A radius near the one that tuning finds; methods without one ignore it.
        self.parameters = self.simulation.method.parameters()._replace(tuned=(1.75 / users,))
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
        self._rate = self.runner.min_batch_size(self.simulation) / again
        return max(first - again, 0)

    def measure(self, seconds):
        """NMSEs and realizations a second, over about `seconds`."""
        least = self.runner.min_batch_size(self.simulation)
        count = max(1, round(self._rate * seconds / least)) * least
        began = time.perf_counter()
        errors = self.errors(count)
        self._rate = count / (time.perf_counter() - began)
        return errors, self._rate

    def errors(self, count):
        indices = list(range(self._next, self._next + count))
        self._next += count
        return self.runner.run(
            self.simulation, ScoringRequest.of(Stream.SCORED, indices, self.parameters)
        )["nmse"]

    def peak_bytes(self):
        """XLA's account of one batch, over all devices."""
        layout = self.runner.batch_shape(self.simulation)
        return self.runner.memory_bytes(self.simulation, layout) * layout.devices

    def problem(self, dtype):
        gains = self.simulation.scene.typical_snr[0]
        shape = {"antennas": ANTENNAS, "slots": self.sizes["slots"]}
        bound = float(pcmc.signal_bound(gains, noise_variance=1.0, **shape))
        noise = float(self.simulation.method.guarantee(self.parameters).noise)
        return Problem(
            self.simulation.name,
            gains,
            self.simulation.scene.system.tau_d,
            self.parameters.rounds,
            self.parameters.tuned[0] * float(pcmc.radius_bound(gains, **shape)),
            bound,
            noise if self.simulation.name == "als" else noise * bound**2,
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
