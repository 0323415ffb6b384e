"""What an estimator is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Inexact, PRNGKeyArray

from pcmc.core.model.signals import Modulation
from pcmc.core.numerics import safe

# The fields of an observation that have an axis of APs. The others are public.
OWN_FIELDS = ("y", "mask", "gains", "correlation", "basis", "front_end_noise")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observation:
    """One block as the APs see it. In a sweep, the unit of power is the receiver noise.

    Behind a front end, it is that of an equivalent system with switches and unit noise. Its rows
    are then those of `basis`, and its channel is basis @ H/√front_end_noise.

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
        basis: Each AP's unitary basis, (aps, antennas, antennas); None for the antennas themselves.
        front_end_noise: (aps,): the noise and distortion, over the receiver noise; None for 1.
        slot_modes: Complex, (modes, slots): the eigenvectors of `slot_correlation`, each times the
            root of its eigenvalue, the strongest first. None if the channel stays as it is, or if
            a plugin draws it.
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
    basis: Complex[Array, "aps antennas antennas"] | None = None
    front_end_noise: Float[Array, " aps"] | None = None
    slot_modes: Complex[Array, "modes slots"] | None = None

    @property
    def slot_correlation(self) -> Complex[Array, "slots slots"]:
        """E[h_t·h_s*] over the gain, for every link. All ones if `slot_modes` is None."""
        modes = self.modes()
        return jnp.matmul(modes.T, modes.conj(), precision="highest")

    def modes(self, count: int | None = None) -> Complex[Array, "modes slots"]:
        """The first `count` of `slot_modes`, or the one mode of a channel that stays as it is."""
        if self.slot_modes is None:
            return jnp.ones((1, self.y.shape[-1]), self.y.dtype)
        return self.slot_modes[:count]

    def map_slots(self, change: Callable[[Any], Any]) -> "Observation":
        """The observation with `change` applied to each array that has a last axis of slots."""
        y, mask, modes = jax.tree.map(change, (self.y, self.mask, self.slot_modes))
        return replace(self, y=y, mask=mask, slot_modes=modes)

    def to_antennas(self, channel: Complex[Array, "aps antennas users *slots"]) -> Array:
        """An estimate from `y`, as the channel at the antennas. A sweep does this for you.

        Args:
            channel: Complex, (aps, antennas, users), in the units of y; perhaps by slot.
        """
        if self.basis is not None:
            channel = jnp.einsum(
                "mba,mb...->ma...", self.basis.conj(), channel, precision="highest"
            )
        if self.front_end_noise is not None:
            channel = safe.rescale_first(channel, jnp.sqrt(self.front_end_noise))
        return channel


class Sample(NamedTuple):
    """One block with its truth. The receiver noise has power 1.

    Attributes:
        observation: What the APs see, as an estimator gets it.
        channel: H at the antennas and at the users' powers, complex, (aps, antennas, users). It
            has a last axis of slots if it changes within the block.
        symbols: The payload, complex, (users, data).
        gains: (aps, users): each link's true mean |h|².
        ap_positions: (aps, 2), in metres; None if a file gave the gains.
        user_positions: (users, 2), likewise.
    """

    observation: Observation
    channel: Complex[Array, "aps antennas users *slots"]
    symbols: Complex[Array, "users data"]
    gains: Float[Array, "aps users"]
    ap_positions: Float[Array, "aps 2"] | None
    user_positions: Float[Array, "users 2"] | None


class Estimate(NamedTuple):
    """What an estimator returns.

    Attributes:
        channel: Ĥ, complex, (aps, antennas, users), in the units of y. To follow a channel that
            changes, give it a last axis with all of the block's slots.
        local_symbols: The statistics that APs send in the clear, complex, (aps, users, data).
            None: the paper's LMMSE detector, with `channel`.
        private_symbols: Soft symbols from the protected release alone, complex, (users, data).
    """

    channel: Complex[Array, "aps antennas users *slots"]
    local_symbols: Complex[Array, "aps users data"] | None = None
    private_symbols: Complex[Array, "users data"] | None = None


def shape_fault(estimate: Estimate, observation: Observation) -> str | None:
    """What an estimate should hold and does not, in words; None if it is right."""
    (aps, antennas, slots), (users, pilot_slots) = observation.y.shape, observation.pilots.shape
    links, symbols = (aps, antennas, users), (users, slots - pilot_slots)
    allowed: tuple[list[tuple[int, ...]], ...] = (
        [links, (*links, slots)],
        [(aps, *symbols)],
        [symbols],
    )
    for name, value, shapes in zip(Estimate._fields, estimate, allowed, strict=True):
        if value is None and name != "channel":
            continue
        if getattr(value, "shape", None) not in shapes or not jnp.iscomplexobj(value):
            return f"a complex {name} of shape {' or '.join(map(str, shapes))}, not {value}"
    return None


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
