"""Algorithm 2 with messages that each AP normalises, and exactly calibrated noise."""

import numpy as np

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.completion import tight
from pcmc.methods import calibration
from pcmc.methods.base import Block, Inputs, Kernel, Parameters, Transcript
from pcmc.methods.families import completion
from pcmc.methods.families.svd import Solver, SvdFamily, truncate
from pcmc.privacy.guarantee import Guarantee
from pcmc.privacy.mechanism import Quantiser


def _kernel(
    block: Block,
    inputs: Inputs,
    eavesdropper: Eavesdropper | None,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Transcript:
    noise = inputs["noise"]
    result = truncate(
        block, block.seen.y, tight.unit_gram_rows, noise, eavesdropper, solver, quantiser
    )
    return completion.transcript_of(block.seen, result, eavesdropper, noise, 1)


class TightSvd(SvdFamily):
    name = "svd_tight"
    look = ("#882255", "X", "-")
    needs = frozenset({"own_pilots"})
    reads = ("privacy", "eigensolver")

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.solver, self.quantiser))

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self, 1)

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> float:
        return completion.tight_noise_to_signal(self.guarantee(parameters).noise, self.sizes, snr)
