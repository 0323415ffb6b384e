"""The paper's Algorithm 1 without noise."""

import numpy as np

from pcmc.methods.base import Parameters
from pcmc.methods.fw import PrintedFrankWolfe
from pcmc.privacy.guarantee import NOISELESS, Guarantee


class NoiselessFrankWolfe(PrintedFrankWolfe):
    name = "npfw"
    look = ("#56B4E9", "h", "--")
    reads = ("eigensolver", "fw.radius", "fw.npfw_iterations")

    def possible_rounds(self) -> list[int]:
        return [self.setup.fw.npfw_iterations]

    def learns(self) -> bool:
        return False

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return NOISELESS

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> None:
        return None
