"""The paper's Algorithm 1, with its noise as printed."""

import functools
from typing import Literal

import jax.numpy as jnp
import numpy as np

from pcmc.attack.readings import Eavesdropper
from pcmc.errors import InputError
from pcmc.estimators.completion import frank_wolfe
from pcmc.estimators.completion.leading_direction import Solver
from pcmc.methods import calibration
from pcmc.methods.base import Block, Inputs, Kernel, Parameters, Setup, Transcript
from pcmc.methods.families import completion
from pcmc.methods.families.frank_wolfe import TUNING_KEYS, FrankWolfeFamily
from pcmc.privacy.guarantee import Guarantee
from pcmc.privacy.mechanism import Quantiser
from pcmc.privacy.printed import printed_fw_noise_std, radius_bound


def _kernel(
    block: Block,
    inputs: Inputs,
    eavesdropper: Eavesdropper | None,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Transcript:
    seen, rounds = block.seen, inputs["rounds"]
    y, deviation, bound, unit = completion.in_units_of_the_bound(block, inputs)
    reach = radius_bound(block.gains, antennas=y.shape[1], slots=y.shape[2])
    result = frank_wolfe.complete(
        block.key,
        y,
        seen.mask,
        (inputs["radius"] + inputs["radius_ratio"] * reach) / unit,
        bound,
        deviation,
        inputs["step_sizes"],
        solver,
        count=rounds,
        pilot_slots=seen.pilots.shape[1],
        listen=eavesdropper and eavesdropper.listen_to_grams(),
        quantiser=quantiser,
    )
    return completion.transcript_of(seen, result, eavesdropper, deviation, rounds, unit)


class PrintedFrankWolfe(FrankWolfeFamily):
    name = "fw"
    look = ("#0072B2", "o", "-")
    needs = frozenset({"gains", "noise", "own_pilots"})
    reads: tuple[str, ...] = (
        *("privacy.epsilon", "privacy.delta", "eigensolver", "fw.radius"),
        *TUNING_KEYS,
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.bound:
            self.needs -= {"gains", "noise"}
            if setup.fw.radius == "auto":
                raise InputError("the default radius comes from the gains; pass --radius as well")

    def inputs(self, parameters: Parameters) -> Inputs:
        return super().inputs(parameters) | {"bound": self.setup.bound}

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.setup.eigensolver, self.quantiser))

    def radius(self) -> tuple[float | Literal["auto"], float]:
        return self.setup.fw.radius, self.setup.unit

    def radius_bound(self, snr: np.ndarray) -> float:
        gains = jnp.asarray(snr)
        return float(radius_bound(gains, antennas=self.sizes.antennas, slots=self.sizes.slots))

    def guarantee(self, parameters: Parameters) -> Guarantee:
        formula = functools.partial(printed_fw_noise_std, iterations=parameters.rounds)
        return calibration.printed(self, parameters.rounds, formula)

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> float | None:
        return completion.printed_noise_to_signal(self.guarantee(parameters).noise, self.sizes, snr)
