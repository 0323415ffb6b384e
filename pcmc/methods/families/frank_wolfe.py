"""Frank-Wolfe's free parameters, and their search."""

import abc
from statistics import median
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from pcmc.errors import InputError
from pcmc.methods.base import Inputs, Kernel, Method, Parameters, Tuner

# Schedules are padded to one length, so that every T, and npfw, share a compilation.
_SCHEDULE_LENGTH = 256
TUNING_KEYS = ("fw.iterations", "fw.tuner", "fw.gradient_steps")


class FrankWolfeFamily(Method):
    """The kernel's radius is `radius + radius_ratio · its bound`; one of the two is zero."""

    detects_by_lmmse = False

    @abc.abstractmethod
    def radius(self) -> tuple[float | Literal["auto"], float]:
        """The configured radius, and the kernel's unit in the same units."""

    @abc.abstractmethod
    def radius_bound(self, snr: np.ndarray) -> float: ...

    def possible_rounds(self) -> list[int]:
        iterations = self.setup.fw.iterations
        if iterations == "auto":
            return [self.sizes.users * multiple for multiple in range(1, 6)]
        return [iterations]

    def learns(self) -> bool:
        return self.setup.fw.tuner == "gradient"

    def default(self) -> Parameters:
        ratio = 0.0 if self._fixed_radius() else self.sizes.users**-0.5
        return Parameters(self.possible_rounds()[-1], ratio)

    def search(self, tuner: Tuner) -> Parameters:
        # The true nuclear norm is from 1/K (one user dominates) to 1/√K of the paper's bound.
        users = self.sizes.users
        ratios = [0.0] if self._fixed_radius() else np.geomspace(0.75 / users, 4 / users**0.5, 10)
        best = tuner.race([Parameters(n, float(r)) for n in self.possible_rounds() for r in ratios])
        return tuner.better(best, self._learn(tuner, best)) if self.learns() else best

    def search_length(self) -> int:
        return 25 * len(self.possible_rounds())

    def inputs(self, parameters: Parameters) -> Inputs:
        rounds = parameters.rounds
        steps = np.zeros(-(-max(self.possible_rounds()) // _SCHEDULE_LENGTH) * _SCHEDULE_LENGTH)
        steps[:rounds] = parameters.step_sizes or [1] + [1 / rounds] * (rounds - 1)
        return {
            "noise": self.guarantee(parameters).noise,
            "radius": self._fixed_radius(),
            "radius_ratio": parameters.radius_ratio,
            "step_sizes": steps,
            # How many of the step sizes to take. None takes all, and allows a gradient.
            "rounds": np.int32(rounds),
        }

    @staticmethod
    def reals(users: int, pilot_slots: int, data_slots: int, rounds: int) -> tuple[int, int]:
        slots = pilot_slots + data_slots
        return rounds * slots**2, rounds * (2 * slots + 1)

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        radius = self._fixed_radius() or parameters.radius_ratio * self.radius_bound(snr)
        return {
            "iterations": parameters.rounds,
            "radius": self.radius()[1] * radius,
            "radius_over_bound": parameters.radius_ratio or None,
            "step_sizes": parameters.step_sizes,
        }

    def operations(self, parameters: Parameters) -> int:
        return 4 * self.sizes.aps * self.sizes.antennas * self.sizes.slots**2 * parameters.rounds

    def effort(self) -> float:
        return median(self.possible_rounds()) + self.sizes.users

    def _fixed_radius(self) -> float:
        """In the kernel's units, or zero if it is to be searched."""
        radius, unit = self.radius()
        return 0.0 if radius == "auto" else radius / unit

    def _learn(self, tuner: Tuner, start: Parameters) -> Parameters:
        """Descend from `start`, keeping its T and therefore its noise."""
        inputs: Inputs = self.inputs(start) | {"rounds": None}
        printed = np.clip(inputs["step_sizes"][: start.rounds], 1e-3, 0.9)
        variables = {"radius": 0.0, "steps": np.log(printed / (1 - printed))}
        kernel = self.kernel()
        damped = Kernel(kernel.function, ("damped", *kernel.static[1:]))
        found = tuner.descend(damped, inputs, _apply, variables, self.setup.fw.gradient_steps)
        ratio = start.radius_ratio * float(np.exp(found["radius"]))
        sizes = tuple(np.asarray(jax.nn.sigmoid(found["steps"]), float).tolist())
        if not np.isfinite([ratio, *sizes]).all():
            raise InputError(
                f"the gradient of {self.name} overflowed; use fw.tuner=grid or fewer iterations"
            )
        return Parameters(start.rounds, ratio, sizes)


def _apply(inputs: Inputs, variables: Inputs) -> Inputs:
    return inputs | {
        "radius_ratio": inputs["radius_ratio"] * jnp.exp(variables["radius"]),
        "step_sizes": jax.nn.sigmoid(variables["steps"]),
    }
