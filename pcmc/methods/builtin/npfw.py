"""Completion by Frank-Wolfe, without noise.

The paper's Algorithm 1 without noise.
"""

from pcmc.core.estimators.completion.leading_direction import QUIET_UP_TO_RANK
from pcmc.core.privacy.guarantee import NOISELESS, Guarantee
from pcmc.methods.builtin.fw import PaperFrankWolfe
from pcmc.methods.contract import Parameters
from pcmc.methods.setup import Setup


class NoiselessFrankWolfe(PaperFrankWolfe):
    label = "Frank-Wolfe, no noise"
    traits = PaperFrankWolfe.traits._replace(
        reads=("eigensolver",),
        ignores=("fw.tight_radius", "fw.iterations", "fw.tuner", "fw.gradient_steps"),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        is_sampled = setup.eigensolver == "sampled" and not setup.quantiser
        if is_sampled and setup.sizes.pilot_slots <= QUIET_UP_TO_RANK:
            self.traits = self.traits._replace(changes=("it now takes fewer Lanczos steps",))

    def possible_rounds(self) -> list[int]:
        return [self.fw.npfw_iterations]

    def learns(self) -> bool:
        return False

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return NOISELESS
