"""The paper's least squares on the pilots."""

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.interface import Estimate
from pcmc.estimators.linear import channel_from_pilots
from pcmc.methods.base import Block, Inputs, Kernel, Method, Transcript


def _kernel(block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None) -> Transcript:
    return Transcript(Estimate(channel_from_pilots(block.seen.y, block.seen.pilots)))


class PilotOnly(Method):
    name = "pilot_only"
    look = ("#777777", "v", ":")
    basis = "pilots"
    needs = frozenset({"noise"})

    def kernel(self) -> Kernel:
        return Kernel(_kernel)
