"""Each AP alone learns from its pilots and payload."""

from jaxtyping import PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.semi_blind.local import local_channel
from pcmc.core.realization.kernel import Kernel
from pcmc.methods.contract import Cost, SilentMethod, Traits


def estimate(key: PRNGKeyArray, observation: Observation) -> Estimate:
    channel = local_channel(
        observation.y,
        observation.mask,
        observation.pilots,
        gains=observation.gains,
        noise_variance=observation.noise_variance,
        rf_chains=observation.rf_chains,
        modulation=observation.modulation,
    )
    return Estimate(channel)


class LocalEstimation(SilentMethod):
    label = "Local semi-blind"
    traits = Traits(needs=frozenset({"gains", "noise"}), reads=("knowledge",))

    def kernel(self) -> Kernel:
        return Kernel(estimate)

    def cost(self) -> Cost:
        sizes = self.setup.sizes
        return Cost(15 * sizes.users, sizes.per_user_and_sample() | sizes.per_pair_of_users())
