"""Semi-blind estimation by each AP on its own."""

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.interface import Estimate
from pcmc.estimators.semi_blind.local import local_channel
from pcmc.methods.base import Block, Inputs, Kernel, Method, Parameters, Transcript


def _kernel(block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None) -> Transcript:
    seen = block.seen
    channel = local_channel(
        seen.y,
        seen.mask,
        seen.pilots,
        gains=seen.gains,
        noise_variance=seen.noise_variance,
        rf_chains=seen.rf_chains,
        modulation=seen.modulation,
    )
    return Transcript(Estimate(channel))


class Local(Method):
    name = "local"
    look = ("#CC79A7", "^", ":")
    needs = frozenset({"gains", "noise"})
    reads = ("knowledge",)

    def kernel(self) -> Kernel:
        return Kernel(_kernel)

    def arrays(self) -> dict[str, int]:
        return self.sizes.edges()

    def operations(self, parameters: Parameters) -> int:
        (edges,) = self.sizes.edges().values()
        return super().operations(parameters) + 80 * edges * 10

    def effort(self) -> float:
        return 15 * self.sizes.users
