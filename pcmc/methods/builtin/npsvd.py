"""Completion by one SVD, without noise.

The paper's Algorithm 2 without noise.
"""

from pcmc.core.privacy.guarantee import NOISELESS, Guarantee
from pcmc.methods.builtin.svd import PaperSvd
from pcmc.methods.contract import Parameters, Traits


class NoiselessSvd(PaperSvd):
    label = "SVD, no noise"
    traits = Traits(needs=frozenset({"own_pilots"}), reads=("eigensolver",), detects_by_lmmse=False)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return NOISELESS
