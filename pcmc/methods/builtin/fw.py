"""Completion by Frank-Wolfe, with the paper's noise.

The paper's Algorithm 1, with its noise as printed.
"""

import functools
from typing import Any, Literal

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.completion import frank_wolfe
from pcmc.core.estimators.completion.leading_direction import Solver
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.privacy.mechanism import Quantiser
from pcmc.core.privacy.paper_formulas import printed_fw_noise_std, radius_bound
from pcmc.core.realization.kernel import Inputs, Kernel, Outcome
from pcmc.errors import InputError
from pcmc.methods import calibration
from pcmc.methods.contract import Parameters, Traits
from pcmc.methods.families import completion
from pcmc.methods.families.frank_wolfe import FrankWolfeFamily
from pcmc.methods.setup import Setup


def estimate(
    key: PRNGKeyArray,
    observation: Observation,
    *,
    true_gains: Array,
    noise_std: Array,
    bound: Array | None,
    radius: Array,
    radius_ratio: Array,
    step_sizes: Array,
    rounds: Array,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Outcome:
    y, deviation, bound, unit = completion.rescaled(observation, true_gains, noise_std, bound)
    radius += radius_ratio * radius_bound(true_gains, antennas=y.shape[1], slots=y.shape[2])
    result = frank_wolfe.complete(
        key,
        y,
        observation.mask,
        radius=radius / unit,
        bound=bound,
        deviation=deviation,
        step_sizes=step_sizes,
        solver=solver,
        count=rounds,
        pilot_slots=observation.pilots.shape[1],
        quantiser=quantiser,
    )
    return completion.outcome_of(observation.pilots, result, deviation, rounds, unit)


class PaperFrankWolfe(FrankWolfeFamily):
    label = "Frank-Wolfe"
    traits = Traits(
        needs=frozenset({"gains", "noise", "own_pilots"}),
        reads=("privacy.epsilon", "privacy.delta", "eigensolver"),
        ignores=("fw.tight_radius", "fw.npfw_iterations"),
        detects_by_lmmse=False,
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.bound:
            self.traits = self.traits._replace(needs=frozenset({"own_pilots"}))
            if self.fw.radius == "auto":
                raise InputError("the default radius comes from the gains; pass --radius as well")

    def kernel(self) -> Kernel:
        setup = self.setup
        return Kernel.of(
            estimate, truth=("true_gains",), solver=setup.eigensolver, quantiser=setup.quantiser
        )

    def inputs(self, parameters: Parameters) -> Inputs:
        return super().inputs(parameters) | {"bound": self.setup.bound}

    def radius(self) -> tuple[float | Literal["auto"], float]:
        return self.fw.radius, self.setup.unit

    def radius_bound(self, snr: np.ndarray) -> float:
        sizes = self.setup.sizes
        return float(radius_bound(snr, antennas=sizes.antennas, slots=sizes.slots))  # type: ignore[arg-type]

    def guarantee(self, parameters: Parameters) -> Guarantee:
        formula = functools.partial(printed_fw_noise_std, iterations=parameters.rounds)
        return calibration.printed(self.setup, parameters.rounds, formula)

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        noise = self.guarantee(parameters).noise
        ratio = completion.printed_noise_to_signal(noise, self.setup.sizes, snr)
        return {"noise_to_signal": ratio} | super().describe(parameters, snr)
