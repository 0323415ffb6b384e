"""Completion by one SVD, with an exact ε.

Algorithm 2 with messages that each AP normalises, and exactly calibrated noise.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.completion import tight
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.privacy.mechanism import Quantiser
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.methods import calibration
from pcmc.methods.contract import Parameters, Traits
from pcmc.methods.families import completion
from pcmc.methods.families.svd import Solver, SvdFamily, truncate


def estimate(
    key: PRNGKeyArray,
    observation: Observation,
    *,
    noise_std: Array,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Outcome:
    y, deviation = observation.y, len(observation.y) ** 0.5 * noise_std
    result = truncate(key, observation, y, tight.unit_gram_rows, deviation, solver, quantiser)
    return completion.outcome_of(observation.pilots, result, deviation, 1, only_once=True)


class TightSvd(SvdFamily):
    label = "SVD, exact ε"
    traits = Traits(
        needs=frozenset({"own_pilots"}), reads=("privacy", "eigensolver"), detects_by_lmmse=False
    )

    def kernel(self) -> Kernel:
        return Kernel.of(estimate, solver=self.solver, quantiser=self.setup.quantiser)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self.setup, 1)

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        noise = self.guarantee(parameters).noise
        return {"noise_to_signal": completion.tight_noise_to_signal(noise, self.setup.sizes, snr)}
