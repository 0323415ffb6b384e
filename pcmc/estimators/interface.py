"""What an estimator is given, and what it returns."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.model.signals import Modulation


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observation:
    """One block as the APs see it. In a sweep, the unit of power is the receiver noise."""

    y: Complex[Array, "aps antennas slots"]
    mask: Bool[Array, "aps antennas slots"]
    pilots: Complex[Array, "users pilot_slots"]
    # Transmit power times β, as the APs believe it.
    gains: Float[Array, "aps users"]
    # Each link's spatial correlation, or None when antennas fade independently.
    correlation: Complex[Array, "aps users antennas antennas"] | None
    noise_variance: Float[Array, ""]
    epsilon: Float[Array, ""]
    delta: Float[Array, ""]
    rf_chains: int = field(metadata={"static": True})
    modulation: Modulation = field(metadata={"static": True})


class Estimate(NamedTuple):
    channel: Complex[Array, "aps antennas users"]
    # The detection statistics D̂_m, sent in the clear. None: LMMSE detection with `channel`.
    local_symbols: Complex[Array, "aps users data"] | None = None
    # Soft symbols from the protected release alone, if there is one.
    private_symbols: Complex[Array, "users data"] | None = None


class Estimator(Protocol):
    """A pure JAX function of one realization. The engine compiles, batches and scores it."""

    def __call__(self, key: PRNGKeyArray, observation: Observation, /) -> Estimate: ...
