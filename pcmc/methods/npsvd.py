"""The paper's Algorithm 2 without noise."""

from pcmc.core.privacy.guarantee import NOISELESS, Guarantee
from pcmc.methods.contract import Parameters, Traits
from pcmc.methods.svd import PaperSvd


class NoiselessSvd(PaperSvd):
    traits = Traits(needs=frozenset({"own_pilots"}), reads=("eigensolver",), detects_by_lmmse=False)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return NOISELESS
