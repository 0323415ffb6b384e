"""What the two ways of decoding in rounds share: the pooling of ratios, and the last estimate."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.feedback.fit import LocalSamples, local_samples
from pcmc.core.estimators.interface import Messages
from pcmc.core.estimators.linear import lmmse_from_known
from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, require, require_count
from pcmc.core.numerics.draws import uniform
from pcmc.core.numerics.rounding import MOST_BITS
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.privacy.two_servers import Servers, compare_with_zero, ring_bits
from pcmc.core.receiver.likelihood import SymbolLikelihood, decisions_from, likelihood_ratios

Comparison = Literal["box", "two_servers"]


class Protocol(NamedTuple):
    """The static choices of the exchange."""

    rounds: int
    bits: int | None
    modulation: Modulation
    comparison: Comparison


class Decoded(NamedTuple):
    channel: Complex[Array, "aps antennas users *slots"]
    symbols: Complex[Array, "users data"]


class Sent(NamedTuple):
    """What the APs sent in each round, what any two servers made of it, and what came back."""

    ratios: Float[Array, "rounds edges 2 users aps data"]
    servers: Servers | None
    # Summed ratios, or only their signs.
    broadcasts: Float[Array, "rounds edges 2 users data"]

    def as_messages(self) -> Messages:
        """With the axes of APs and users after that of the rounds."""
        uplink = jnp.moveaxis(self.ratios, (4, 3), (1, 2))
        return Messages(uplink, jnp.moveaxis(self.broadcasts, 3, 1))


class Pooled(NamedTuple):
    """One round's ratios as they were sent, their sum, and its signs."""

    ratios: Float[Array, "edges 2 users aps slots"]
    total: Float[Array, "edges 2 users slots"]
    is_positive: Bool[Array, "edges 2 users slots"]
    servers: Servers | None


class Pooling:
    """Rounds and adds the APs' ratios, in every round of one block."""

    def __init__(
        self, key: PRNGKeyArray, local: LocalSamples, pilots: Array, protocol: Protocol
    ) -> None:
        (users, length), (_, aps, slots), dtype = pilots.shape, local.observed.shape, local.y.dtype
        self._key, self._protocol, self._length = key, protocol, length
        self.is_pilot = jnp.arange(slots) < length
        planes = jnp.stack([pilots.real, pilots.imag]).astype(dtype)
        # With zeros in the data slots.
        self.pilots = jnp.pad(planes, ((0, 0), (0, 0), (0, slots - length)))
        shape = (len(amplitudes(protocol.modulation)) - 1, 2, users, aps, slots)
        self._dither = None if protocol.bits is None else uniform(key, shape, dtype)

    def pool(self, evidence: SymbolLikelihood, index: Float[Array, ""]) -> Pooled:
        (_, bits, modulation, comparison), length = self._protocol, self._length
        # Turned by the golden ratio, one draw rounds differently in every round.
        turned = None if self._dither is None else self._dither + index * (5**0.5 - 1) / 2
        turned = None if turned is None else turned - jnp.floor(turned)
        ratios, step = likelihood_ratios(evidence, modulation, bits, turned)
        ratios = materialise(ratios)
        total = ratios.sum(3) if bits is None else ratios.astype(jnp.int32).sum(3)
        is_positive, servers = total > 0, None
        if bits is not None and comparison == "two_servers":
            whole, width = ratios[..., length:].astype(jnp.int32), ring_bits(ratios.shape[3], bits)
            round_key = jax.random.fold_in(self._key, index.astype(jnp.uint32))
            is_positive, servers = compare_with_zero(round_key, whole, width)
            is_positive = jnp.pad(is_positive, ((0, 0), (0, 0), (0, 0), (length, 0)))
        return Pooled(ratios * step, total.astype(ratios.dtype) * step, is_positive, servers)

    def decisions(self, pooled: Pooled) -> Float[Array, "2 users slots"]:
        """With the pilots before them."""
        decided = decisions_from(pooled.is_positive, self._protocol.modulation, self.pilots.dtype)
        return jnp.where(self.is_pilot, self.pilots, decided)

    def sent(self, pooled: Pooled, broadcast: Array) -> Sent:
        data = slice(self._length, None)
        return Sent(pooled.ratios[..., data], pooled.servers, broadcast[..., data])


def signs(pooled: Pooled) -> Float[Array, "edges 2 users slots"]:
    return jnp.where(pooled.is_positive, 1, -1).astype(pooled.total.dtype)


# Gives the pilots and decisions; each sample's noise beyond the receiver's; and all that was sent.
Exchange = Callable[[PRNGKeyArray, LocalSamples, Array, Protocol], tuple[Array, Array, Sent]]


def check_protocol(protocol: Protocol, y: Array, pilots: Array) -> None:
    rounds, bits, _, comparison = protocol
    require_count("rounds", rounds)
    require_count("pilots.shape[1]", pilots.shape[1], most=y.shape[2] - 1)
    if bits is not None:
        require_count("bits", bits, most=MOST_BITS)
    require(comparison in get_args(Comparison), f"`comparison` must be in {get_args(Comparison)}")
    require(comparison == "box" or bits is not None, "`comparison` by two servers needs `bits`")


def decode(
    exchange: Exchange,
    key: PRNGKeyArray,
    y: Array,
    mask: Array,
    pilots: Array,
    *,
    gains: Array,
    noise_variance: Scalar,
    correlation: Array | None,
    chains: int,
    protocol: Protocol,
    modes: Array | None = None,
) -> tuple[Decoded, Sent]:
    """The rounds, and then each AP's channel from the pilots and the decisions.

    With `modes`, each AP tracks its channel. What it sends keeps its form.
    """
    local, length = local_samples(y, mask, gains, noise_variance, chains, modes), pilots.shape[1]
    symbols, excess, sent = exchange(key, local, pilots, protocol)
    # The mean bounds the range of an antenna's weights, which keeps its solve accurate.
    noise = jnp.maximum(
        safe.in_squared_units(noise_variance, local.unit[:, 0]), jnp.finfo(y.dtype).eps ** 2
    )
    weights = noise / (noise + excess + 1e-4 * excess.mean(2, keepdims=True))
    channel = lmmse_from_known(
        y, mask, symbols, gains, noise_variance, correlation, chains, weights.swapaxes(0, 1), modes
    )
    return Decoded(channel, symbols[:, length:]), sent
