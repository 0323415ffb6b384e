"""The paper's Algorithm 2, with its noise as printed."""

import numpy as np

from pcmc.attack.readings import Eavesdropper
from pcmc.methods import calibration
from pcmc.methods.base import Block, Inputs, Kernel, Parameters, Setup, Transcript
from pcmc.methods.families import completion
from pcmc.methods.families.svd import Solver, SvdFamily, truncate
from pcmc.numerics import planes
from pcmc.privacy.guarantee import Guarantee
from pcmc.privacy.mechanism import Quantiser
from pcmc.privacy.printed import printed_svd_noise_std


def _kernel(
    block: Block,
    inputs: Inputs,
    eavesdropper: Eavesdropper | None,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Transcript:
    y, deviation, _, unit = completion.in_units_of_the_bound(block, inputs)
    result = truncate(block, y, planes.to_planes, deviation, eavesdropper, solver, quantiser)
    return completion.transcript_of(block.seen, result, eavesdropper, deviation, 1, unit)


class PrintedSvd(SvdFamily):
    name = "svd"
    look = ("#D55E00", "s", "-")
    needs = frozenset({"gains", "noise", "own_pilots"})
    reads: tuple[str, ...] = ("privacy.epsilon", "privacy.delta", "eigensolver")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.bound:
            self.needs -= {"gains", "noise"}

    def inputs(self, parameters: Parameters) -> Inputs:
        return super().inputs(parameters) | {"bound": self.setup.bound}

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.solver, self.quantiser))

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.printed(self, 1, printed_svd_noise_std)

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> float | None:
        return completion.printed_noise_to_signal(self.guarantee(parameters).noise, self.sizes, snr)
