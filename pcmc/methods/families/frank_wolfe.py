"""Frank-Wolfe's settings and free parameters, and their search."""

import abc
import dataclasses
from statistics import median
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from pcmc.config.declaration import Affects, Setting, key, when
from pcmc.config.values import Auto, Iterations, Positive, Section
from pcmc.core.realization.kernel import Inputs
from pcmc.core.realization.messages import MessageSizes
from pcmc.errors import InputError
from pcmc.methods.contract import Cost, Method, Parameters, Tuner, kernel_inputs
from pcmc.methods.traffic import FLOAT_BITS

# Schedules are padded to one length, so that every T, and npfw, share a compilation.
_SCHEDULE_LENGTH = 256


class FrankWolfeSettings(Section):
    radius: Positive | Auto = key(
        "auto", "the bound on the size of the signal, for `fw` and `npfw`, in physical units (√W)"
    )
    tight_radius: Positive | Auto = key("auto", "the same for `fw_tight`, without units")
    iterations: Iterations | Auto = key(
        "auto", "T, the rounds of `fw` and `fw_tight`", label="Frank-Wolfe iterations"
    )
    npfw_iterations: Iterations = key(200, "the rounds of `npfw`")
    tuner: Literal["grid", "gradient"] = key("grid", "how `auto` is searched")
    gradient_steps: Iterations = key(80, "of that search", needs=when("fw.tuner", "gradient"))


class FrankWolfeFamily(Method):
    """Methods whose radius is `radius + radius_ratio · its bound`; one of the two is zero.

    Their tuned numbers are that ratio, and then any learned step sizes.
    """

    settings = (
        Setting(
            "fw",
            FrankWolfeSettings,
            key(FrankWolfeSettings(), "Frank-Wolfe", affects=Affects.SOME_SCORES),
        ),
    )

    @property
    def fw(self) -> FrankWolfeSettings:
        return self.setup.settings["fw"]

    @abc.abstractmethod
    def radius(self) -> tuple[float | Literal["auto"], float]:
        """The configured radius, and the kernel's unit in the same units."""

    @abc.abstractmethod
    def radius_bound(self, snr: np.ndarray) -> float: ...

    def possible_rounds(self) -> list[int]:
        if self.fw.iterations == "auto":
            return [self.setup.sizes.users * multiple for multiple in range(1, 6)]
        return [self.fw.iterations]

    def learns(self) -> bool:
        return self.fw.tuner == "gradient"

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        users, is_fixed = self.setup.sizes.users, bool(self._fixed_radius())
        if tuner is None:
            return Parameters(self.possible_rounds()[-1], (0.0 if is_fixed else users**-0.5,))
        # The true nuclear norm is from 1/K (one user dominates) to 1/√K of the paper's bound.
        ratios = [0.0] if is_fixed else np.geomspace(0.75 / users, 4 / users**0.5, 10)
        grid = [Parameters(n, (float(r),)) for n in self.possible_rounds() for r in ratios]
        best = tuner.best_of(grid)
        return tuner.better(best, self._learn(tuner, best)) if self.learns() else best

    def inputs(self, parameters: Parameters) -> Inputs:
        rounds, (ratio, *learned) = parameters
        steps = np.zeros(-(-max(self.possible_rounds()) // _SCHEDULE_LENGTH) * _SCHEDULE_LENGTH)
        steps[:rounds] = learned or [1] + [1 / rounds] * (rounds - 1)
        return {
            "noise_std": 0.0,
            "radius": self._fixed_radius(),
            "radius_ratio": ratio,
            "step_sizes": steps,
            # How many of the step sizes to take. None takes all, and allows a gradient.
            "rounds": np.int32(rounds),
        }

    def differentiable(self, inputs: Inputs) -> Inputs:
        return inputs | {"step_sizes": inputs["step_sizes"][: inputs["rounds"]], "rounds": None}

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        """A Gram matrix goes up in each round; a vector and a value come down."""
        rounds, slots = parameters.rounds, self.setup.sizes.slots
        return MessageSizes(rounds * slots**2, FLOAT_BITS * rounds * (2 * slots + 1), rounds)

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        ratio, *learned = parameters.tuned
        radius = self._fixed_radius() or ratio * self.radius_bound(snr)
        return {
            "iterations": parameters.rounds,
            "radius": self.radius()[1] * radius,
            "radius_over_bound": ratio or None,
            "step_sizes": learned or None,
        }

    def cost(self) -> Cost:
        rounds = self.possible_rounds()
        effort = median(rounds) + self.setup.sizes.users
        return Cost(effort, tuning_realizations=25 * len(rounds))

    def _fixed_radius(self) -> float:
        """The radius in the kernel's units, or zero if it is to be searched."""
        radius, unit = self.radius()
        return 0.0 if radius == "auto" else radius / unit

    def _learn(self, tuner: Tuner, start: Parameters) -> Parameters:
        """Descend from `start`, keeping its T and therefore its noise."""
        inputs: Inputs = self.differentiable(kernel_inputs(self, start))
        printed = np.clip(inputs["step_sizes"], 1e-3, 0.9)
        variables = {"radius": 0.0, "steps": np.log(printed / (1 - printed))}
        kernel = self.kernel()
        options = dict(kernel.options) | {"solver": "damped"}
        damped = dataclasses.replace(kernel, options=tuple(options.items()))
        learned = tuner.descend(damped, inputs, _apply, variables, self.fw.gradient_steps)
        ratio = start.tuned[0] * float(np.exp(learned["radius"]))
        sizes = tuple(np.asarray(jax.nn.sigmoid(learned["steps"]), float).tolist())
        if not np.isfinite([ratio, *sizes]).all():
            raise InputError(
                f"the gradient of {self.setup.name} overflowed; use fw.tuner=grid or fewer "
                "iterations"
            )
        return Parameters(start.rounds, (ratio, *sizes))


def _apply(inputs: Inputs, variables: Inputs) -> Inputs:
    return inputs | {
        "radius_ratio": inputs["radius_ratio"] * jnp.exp(variables["radius"]),
        "step_sizes": jax.nn.sigmoid(variables["steps"]),
    }
