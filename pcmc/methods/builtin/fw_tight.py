"""Completion by Frank-Wolfe, with an exact ε.

Algorithm 1 with messages that each AP clips, and exactly calibrated noise.
"""

from typing import Any, Literal

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.completion import tight
from pcmc.core.estimators.completion.leading_direction import Solver
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.privacy.mechanism import Quantiser
from pcmc.core.realization.kernel import Inputs, Kernel, Outcome
from pcmc.methods import calibration
from pcmc.methods.contract import Parameters, Traits
from pcmc.methods.families import completion
from pcmc.methods.families.frank_wolfe import FrankWolfeFamily


def estimate(
    key: PRNGKeyArray,
    observation: Observation,
    *,
    noise_std: Array,
    radius: Array,
    radius_ratio: Array,
    radius_bound: Array,
    step_sizes: Array,
    rounds: Array,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Outcome:
    deviation = len(observation.y) ** 0.5 * noise_std
    result = tight.complete_frank_wolfe(
        key,
        observation.y,
        observation.mask,
        radius=radius + radius_ratio * radius_bound,
        deviation=deviation,
        step_sizes=step_sizes,
        solver=solver,
        count=rounds,
        pilot_slots=observation.pilots.shape[1],
        quantiser=quantiser,
    )
    return completion.outcome_of(observation.pilots, result, deviation, rounds)


class TightFrankWolfe(FrankWolfeFamily):
    label = "Frank-Wolfe, exact ε"
    traits = Traits(
        needs=frozenset({"own_pilots"}),
        reads=("privacy", "eigensolver"),
        ignores=("fw.radius", "fw.npfw_iterations"),
        detects_by_lmmse=False,
    )

    def kernel(self) -> Kernel:
        return Kernel.of(estimate, solver=self.setup.eigensolver, quantiser=self.setup.quantiser)

    def radius(self) -> tuple[float | Literal["auto"], float]:
        return self.fw.tight_radius, 1.0

    def radius_bound(self, snr: np.ndarray | None = None) -> float:
        sizes = self.setup.sizes
        return tight.tight_radius_bound(sizes.aps, sizes.antennas, sizes.rf_chains, sizes.users)

    def inputs(self, parameters: Parameters) -> Inputs:
        return super().inputs(parameters) | {"radius_bound": self.radius_bound()}

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self.setup, parameters.rounds)

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        noise = self.guarantee(parameters).noise
        ratio = completion.tight_noise_to_signal(noise, self.setup.sizes, snr)
        return {"noise_to_signal": ratio} | super().describe(parameters, snr)
