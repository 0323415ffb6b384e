"""The paper's Algorithm 2 without noise."""

import numpy as np

from pcmc.methods.base import Parameters
from pcmc.methods.svd import PrintedSvd
from pcmc.privacy.guarantee import NOISELESS, Guarantee


class NoiselessSvd(PrintedSvd):
    name = "npsvd"
    look = ("#E69F00", "p", "--")
    needs = frozenset({"own_pilots"})
    reads = ("eigensolver",)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return NOISELESS

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> None:
        return None
