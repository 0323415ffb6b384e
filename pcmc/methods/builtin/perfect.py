"""The true channel."""

import math

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.model.grid import with_slots
from pcmc.core.privacy.guarantee import Guarantee, Kind
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.methods.contract import Cost, Parameters, SilentMethod, Traits


def estimate(key: PRNGKeyArray, observation: Observation, *, equivalent_channel: Array) -> Outcome:
    """One estimate for the whole block, so a channel that changes is known by its mean."""
    if equivalent_channel.ndim == 3:
        return Outcome(Estimate(equivalent_channel), error=jnp.zeros_like(equivalent_channel.real))
    return Outcome(Estimate(equivalent_channel.mean(3)), error=equivalent_channel.var(3))


def track(key: PRNGKeyArray, observation: Observation, *, equivalent_channel: Array) -> Outcome:
    shape = (*equivalent_channel.shape[:3], observation.y.shape[2])
    channel = jnp.broadcast_to(with_slots(equivalent_channel), shape)
    return Outcome(Estimate(channel), error=jnp.zeros_like(channel.real))


class Perfect(SilentMethod):
    label = "Perfect (channel known)"
    traits = Traits(needs=frozenset({"symbols"}), reads=(), basis="pilots", tracks_by="truth")

    def kernel(self) -> Kernel:
        return Kernel(track if self.tracks else estimate, truth=("equivalent_channel",))

    def guarantee(self, parameters: Parameters) -> Guarantee:
        covers = "none: a limit that is given the channel, not a protocol"
        return Guarantee(Kind.NONE, covers, math.inf, math.inf)

    def cost(self) -> Cost:
        return Cost(effort=1)
