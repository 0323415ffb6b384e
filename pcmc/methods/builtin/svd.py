"""Completion by one SVD, with the paper's noise.

The paper's Algorithm 2, with its noise as printed.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.interface import Observation
from pcmc.core.numerics import planes
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.privacy.mechanism import Quantiser
from pcmc.core.privacy.paper_formulas import printed_svd_noise_std
from pcmc.core.realization.kernel import Inputs, Kernel, Outcome
from pcmc.methods import calibration
from pcmc.methods.contract import Parameters, Traits
from pcmc.methods.families import completion
from pcmc.methods.families.svd import Solver, SvdFamily, truncate
from pcmc.methods.setup import Setup


def estimate(
    key: PRNGKeyArray,
    observation: Observation,
    *,
    true_gains: Array,
    noise_std: Array,
    bound: Array | None,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Outcome:
    y, deviation, _, unit = completion.rescaled(observation, true_gains, noise_std, bound)
    result = truncate(key, observation, y, planes.to_planes, deviation, solver, quantiser)
    return completion.outcome_of(observation.pilots, result, deviation, 1, unit, only_once=True)


class PaperSvd(SvdFamily):
    label = "SVD"
    traits = Traits(
        needs=frozenset({"gains", "noise", "own_pilots"}),
        reads=("privacy.epsilon", "privacy.delta", "eigensolver"),
        detects_by_lmmse=False,
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.bound:
            self.traits = self.traits._replace(needs=frozenset({"own_pilots"}))

    def kernel(self) -> Kernel:
        return Kernel.of(
            estimate, truth=("true_gains",), solver=self.solver, quantiser=self.setup.quantiser
        )

    def inputs(self, parameters: Parameters) -> Inputs:
        return {"noise_std": 0.0, "bound": self.setup.bound}

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.printed(self.setup, 1, printed_svd_noise_std)

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        noise = self.guarantee(parameters).noise
        return {"noise_to_signal": completion.printed_noise_to_signal(noise, self.setup.sizes, snr)}
