"""What an estimator is given, and what it returns."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
from jaxtyping import Array, Bool, Complex, Float, Inexact, PRNGKeyArray

from pcmc.model.signals import Modulation


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observation:
    """One block as the APs see it. In a sweep, the unit of power is the receiver noise.

    Attributes:
        y: Complex samples, (aps, antennas, slots); pilot slots first, and zero where not sampled.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots).
        gains: (aps, users): transmit power times β, as the APs believe it, in the units of |y|².
        correlation: (aps, users, antennas, antennas), or None when antennas fade independently.
        noise_variance: The noise of one sample, in the units of |y|².
        epsilon: The configured ε.
        delta: The configured δ.
        rf_chains: N_r (static).
        modulation: "qpsk", "16qam", "64qam" or "256qam" (static).
    """

    y: Complex[Array, "aps antennas slots"]
    mask: Bool[Array, "aps antennas slots"]
    pilots: Complex[Array, "users pilot_slots"]
    gains: Float[Array, "aps users"]
    correlation: Complex[Array, "aps users antennas antennas"] | None
    noise_variance: Float[Array, ""]
    epsilon: Float[Array, ""]
    delta: Float[Array, ""]
    rf_chains: int = field(metadata={"static": True})
    modulation: Modulation = field(metadata={"static": True})


class Estimate(NamedTuple):
    """What an estimator returns.

    Attributes:
        channel: Ĥ, complex, (aps, antennas, users), in the units of y.
        local_symbols: The statistics that APs send in the clear, complex, (aps, users, data).
            None: the paper's LMMSE detector, with `channel`.
        private_symbols: Soft symbols from the protected release alone, complex, (users, data).
    """

    channel: Complex[Array, "aps antennas users"]
    local_symbols: Complex[Array, "aps users data"] | None = None
    private_symbols: Complex[Array, "users data"] | None = None


class Estimator(Protocol):
    """A pure JAX function of one realization. The engine compiles, batches and scores it."""

    def __call__(self, key: PRNGKeyArray, observation: Observation, /) -> Estimate: ...


class Messages(NamedTuple):
    """What a declared estimator puts on the fronthaul in one block.

    Attributes:
        uplink: What each AP sends, noise included: (rounds, aps, …), in the declared form.
        downlink: All that the central processor broadcasts, in any shape; None if there is nothing.
    """

    uplink: Inexact[Array, "rounds aps ..."]
    downlink: Inexact[Array, "..."] | None = None
