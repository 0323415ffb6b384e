"""Downlink rates in bits a symbol, from the moments of the combiners. The noise is 1.

Powers are (users,) for a centralized precoder. For a distributed one they are (users, APs), in the
order of `Clusters.aps_of`.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from pcmc.core.numerics import safe, split
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import Links
from pcmc.core.rates.moments import Moments
from pcmc.core.rates.sinr import SinrTerms

Normalization = Literal["mean", "block"]


def at_unit_norm(directions: Links, *, is_local: bool) -> Links:
    """Each link's direction at norm 1 in this block; centrally, each user's."""
    # So that the squares of a user's weights, which may have any size, stay finite.
    sizes = jnp.maximum(abs(directions.real), abs(directions.imag))
    directions = directions.scaled(1 / safe.magnitude(sizes, 0 if is_local else (0, 1)))
    energy = split.inner(directions, directions).real
    return directions.scaled(safe.divide(1.0, safe.root(energy if is_local else energy.sum(0))))


def unit_norms(norms: Float[Array, "aps users"], *, is_local: bool) -> Float[Array, "aps users"]:
    """Mean norms, set to 1: a block with a zero direction must not raise the others' power."""
    return safe.divide(norms, norms if is_local else norms.sum(0))


class Centralized(NamedTuple):
    """What the rates of a centralized precoder depend on, at any powers."""

    terms: SinrTerms
    # The part of each user's power that each AP sends.
    shares: Float[Array, "aps users"]
    norms: Float[Array, " users"]

    @classmethod
    def of(cls, moments: Moments, norms: Float[Array, "aps users"], miss: Array) -> "Centralized":
        """From pooled moments, each AP's E‖v‖², and E|g_kk − 1|²."""
        total, own = norms.sum(0), jnp.diagonal(moments.mean[0])
        # An MMSE combiner's own gain is near 1 where the SINR is high, and digits would be lost.
        about_one = safe.at_least(miss - safe.power(own - 1), 0)
        is_near = safe.power(own - 1) < safe.power(own)
        variance = jnp.where(is_near, about_one, jnp.diagonal(moments.variance[0]))
        received = jnp.where(jnp.eye(len(own), dtype=bool), variance, moments.power[0].T)
        terms = SinrTerms(
            safe.divide(safe.power(own), total), safe.divide(received, total), jnp.ones_like(total)
        )
        return cls(terms, safe.divide(norms, total), total)

    def ratios(self, powers: Array) -> Float[Array, " users"]:
        return self.terms.ratios(powers)

    def loads(self, powers: Array) -> Float[Array, " aps"]:
        return self.shares @ powers

    def link_powers(self, powers: Array) -> Float[Array, "aps users"]:
        return self.shares * powers

    def scales(self, powers: Array) -> Float[Array, "aps users"]:
        """The factors that turn combiners into precoders."""
        return jnp.broadcast_to(safe.root(safe.divide(powers, self.norms)), self.shares.shape)


class Distributed(NamedTuple):
    """The same for a distributed precoder, whose APs are taken to be independent."""

    # Of the gain at unit power, as (streams, their APs, receivers).
    real: Float[Array, "users serving users"]
    imag: Float[Array, "users serving users"]
    variance: Float[Array, "users serving users"]
    aps: Int[Array, "users serving"]
    sends: Bool[Array, "users serving"]
    norms: Float[Array, "aps users"]

    @classmethod
    def of(cls, moments: Moments, clusters: Clusters, has_real_gain: bool = True) -> "Distributed":
        """`has_real_gain`: the mean of a user's own gain is real, but for sampling error."""
        (count, _, users), whole = moments.real.shape, moments[:4]

        def of_stream(user: Array) -> tuple[Array, ...]:
            real, imag, power, norm = (clusters.of_user(x, user) for x in whole)
            inverse = safe.divide(1.0, norm)[:, None]
            if has_real_gain:
                imag = jnp.where(jnp.arange(users) == user, 0, imag)
            variance = safe.at_least(power - real**2 - imag**2, 0) * inverse
            root = safe.root(inverse)
            return real * root, imag * root, variance, clusters.aps_of(user, count)[0], norm > 0

        real, imag, variance, aps, sends = jax.vmap(of_stream)(jnp.arange(users))
        return cls(real, imag, variance, aps, sends, clusters.by_user(moments.norm))

    def ratios(self, powers: Array) -> Float[Array, " users"]:
        return self.ratios_of_amplitudes(safe.root(powers))

    def ratios_of_amplitudes(self, amplitudes: Array) -> Float[Array, " users"]:
        real, imag = (jnp.einsum("ia,iak->ik", amplitudes, x) for x in (self.real, self.imag))
        coherent = real**2 + imag**2
        others = jnp.where(jnp.eye(len(coherent), dtype=bool), 0, coherent).sum(0)
        varying = jnp.tensordot(amplitudes**2, self.variance, 2)
        return jnp.diagonal(coherent) / (others + varying + 1)

    def loads(self, powers: Array) -> Float[Array, " aps"]:
        return jnp.zeros(len(self.norms), powers.dtype).at[self.aps].add(powers * self.sends)

    def link_powers(self, powers: Array) -> Float[Array, "aps users"]:
        users = jnp.arange(len(powers))[:, None]
        return jnp.zeros_like(self.norms).at[self.aps, users].add(powers * self.sends)

    def in_own_order(self, values: Float[Array, "aps users"]) -> Array:
        return values[self.aps, jnp.arange(len(self.aps))[:, None]] * self.sends

    def scales(self, powers: Array) -> Float[Array, "aps users"]:
        return safe.root(safe.divide(self.link_powers(powers), self.norms))


def received(precoders: Links, channel: Links) -> dict[str, Array]:
    """One realization's terms of both bounds, which assume nothing of the APs."""
    gains: Complex[Array, "users users"] = split.adjoint_times(channel, precoders).joined()
    own, power = jnp.diagonal(gains), safe.power(gains)
    others = jnp.where(jnp.eye(len(own), dtype=bool), 0, power).sum(1)
    genie = jnp.log2(1 + safe.power(own) / (others + 1))
    return {"own": own, "own_power": safe.power(own), "others": others, "genie": genie}


def hardening_rates(own: Array, own_power: Array, others: Array) -> Float[Array, " users"]:
    """From the means of `received`: the user knows only its mean gain."""
    variance = safe.at_least(own_power - safe.power(own), 0)
    return jnp.log2(1 + safe.power(own) / (variance + others + 1))


def centralized_terms(combiners: Links, channel: Links) -> dict[str, Array]:
    """One realization's terms of `Centralized.of`."""
    gains = split.adjoint_times(combiners, channel).at(None)
    return {
        "real": gains.real,
        "imag": gains.imag,
        "power": gains.real**2 + gains.imag**2,
        "norm": split.inner(combiners, combiners).real,
        "miss": (jnp.diagonal(gains.real[0]) - 1) ** 2 + jnp.diagonal(gains.imag[0]) ** 2,
    }
