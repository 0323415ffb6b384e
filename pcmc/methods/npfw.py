"""The paper's Algorithm 1 without noise."""

from pcmc.methods.contract import Parameters
from pcmc.methods.fw import PaperFrankWolfe
from pcmc.privacy.guarantee import NOISELESS, Guarantee


class NoiselessFrankWolfe(PaperFrankWolfe):
    traits = PaperFrankWolfe.traits._replace(
        reads=("eigensolver",),
        ignores=("fw.tight_radius", "fw.iterations", "fw.tuner", "fw.gradient_steps"),
    )

    def possible_rounds(self) -> list[int]:
        return [self.fw.npfw_iterations]

    def learns(self) -> bool:
        return False

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return NOISELESS
