"""Algorithm 1 with messages that each AP clips, and exactly calibrated noise."""

from typing import Literal

import numpy as np

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.completion import tight
from pcmc.estimators.completion.leading_direction import Solver
from pcmc.methods import calibration
from pcmc.methods.base import Block, Inputs, Kernel, Parameters, Transcript
from pcmc.methods.families import completion
from pcmc.methods.families.frank_wolfe import TUNING_KEYS, FrankWolfeFamily
from pcmc.privacy.guarantee import Guarantee
from pcmc.privacy.mechanism import Quantiser


def _kernel(
    block: Block,
    inputs: Inputs,
    eavesdropper: Eavesdropper | None,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Transcript:
    seen, noise, rounds = block.seen, inputs["noise"], inputs["rounds"]
    result = tight.complete_frank_wolfe(
        block.key,
        seen.y,
        seen.mask,
        inputs["radius"] + inputs["radius_ratio"] * inputs["radius_bound"],
        noise,
        inputs["step_sizes"],
        solver,
        count=rounds,
        pilot_slots=seen.pilots.shape[1],
        listen=eavesdropper and eavesdropper.listen_to_grams(),
        quantiser=quantiser,
    )
    return completion.transcript_of(seen, result, eavesdropper, noise, rounds)


class TightFrankWolfe(FrankWolfeFamily):
    name = "fw_tight"
    look = ("#332288", "P", "-")
    needs = frozenset({"own_pilots"})
    reads = ("privacy", "eigensolver", "fw.tight_radius", *TUNING_KEYS)

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.setup.eigensolver, self.quantiser))

    def radius(self) -> tuple[float | Literal["auto"], float]:
        return self.setup.fw.tight_radius, 1.0

    def radius_bound(self, snr: np.ndarray | None = None) -> float:
        sizes = self.sizes
        return tight.tight_radius_bound(sizes.aps, sizes.antennas, sizes.rf_chains, sizes.users)

    def inputs(self, parameters: Parameters) -> Inputs:
        return super().inputs(parameters) | {"radius_bound": self.radius_bound()}

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self, parameters.rounds)

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> float:
        return completion.tight_noise_to_signal(self.guarantee(parameters).noise, self.sizes, snr)
