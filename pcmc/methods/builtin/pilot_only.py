"""The paper's least squares on the pilots."""

from jaxtyping import PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.linear import channel_from_pilots
from pcmc.core.realization.kernel import Kernel
from pcmc.methods.contract import SilentMethod, Traits


def estimate(key: PRNGKeyArray, observation: Observation) -> Estimate:
    return Estimate(channel_from_pilots(observation.y, observation.pilots))


class PilotOnly(SilentMethod):
    label = "Pilot least squares"
    traits = Traits(needs=frozenset({"noise"}), reads=(), basis="pilots")

    def kernel(self) -> Kernel:
        return Kernel(estimate)
