"""Achievable rates in bits a data symbol, and the moments that they rest on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pcmc.numerics import safe, split
from pcmc.numerics.planes import adjoint_product
from pcmc.receiver.rates.combining import (
    Disturbance,
    Links,
    Powers,
    Serving,
    neighbours,
    solve_for_each_user,
)
from pcmc.receiver.rates.schemes import Lsfd


def instantaneous_rates(
    combiners: Links, channel: Links, disturbance: Disturbance | None, powers: Powers
) -> Float[Array, " users"]:
    """For a decoder that knows `channel`, whose error has mean zero given all that it knows."""
    users, gains = len(powers), split.adjoint_times(combiners, channel)
    received = (gains.real**2 + gains.imag**2) * powers
    coloured = (
        combiners if disturbance is None else split.apply_hermitian(disturbance.total, combiners)
    )
    noise = split.inner(combiners, coloured).real.sum(0)
    interference = jnp.where(jnp.eye(users, dtype=bool), 0, received).sum(1)
    return jnp.log2(1 + safe.divide(jnp.diagonal(received), interference + noise))


class Moments(NamedTuple):
    """Of the gain g[m, k, i] that user k's combiner gives user i at AP m."""

    real: Float[Array, "aps users users"]
    imag: Float[Array, "aps users users"]
    power: Float[Array, "aps users users"]
    # The combiner's squared norm.
    norm: Float[Array, "aps users"]
    # Products between APs, where they are not independent: for each user i, or summed over them
    # at their powers.
    cross: Complex[Array, "users #users aps aps"] | None = None


def observe(
    combiners: Links, channel: Links, *, pooled: bool, cross: Powers | bool = False
) -> Moments:
    """One realization's terms of the moments. `pooled` treats all APs as one."""
    norm = split.inner(combiners, combiners).real
    if pooled:
        gains, norm = split.adjoint_times(combiners, channel).at(None), norm.sum(0, keepdims=True)
    else:
        gains = split.inner(combiners.at(..., None), channel.at(slice(None), slice(None), None))
    moments = Moments(gains.real, gains.imag, gains.real**2 + gains.imag**2, norm)
    if cross is False:
        return moments
    rows = gains.joined().transpose(1, 2, 0)
    if cross is True:
        return moments._replace(cross=rows[..., None] * rows[..., None, :].conj())
    rows = safe.rescale(rows, safe.root(cross)[:, None]).conj()
    return moments._replace(cross=adjoint_product(rows, rows)[:, None])


class Terms(NamedTuple):
    """SINR_k = q_k·gain_k / (Σ_i q_i·interference_ki + noise_k)."""

    gain: Float[Array, " users"]
    interference: Float[Array, "users users"]
    noise: Float[Array, " users"]

    def ratios(self, powers: Powers) -> Float[Array, " users"]:
        return safe.divide(powers * self.gain, self.interference @ powers + self.noise)

    def rates(self, powers: Powers) -> Float[Array, " users"]:
        """The use-and-then-forget bound: the decoder knows only the mean gain."""
        return jnp.log2(1 + self.ratios(powers))


def lsfd_weights(
    moments: Moments, lsfd: Lsfd | None, serving: Serving, powers: Powers
) -> Complex[Array, "aps users"]:
    """The CPU adds the APs' outputs with the conjugates of these."""
    if lsfd in (None, "no"):
        return jnp.ones_like(moments.norm) + 0j
    included = neighbours(serving) if lsfd == "nopt" and serving is not None else None
    counted = powers if included is None else included * powers
    inverse = safe.divide(1.0, moments.norm + jnp.sum(_variance(moments) * counted, axis=2))
    means = safe.rescale(jax.lax.complex(moments.real, moments.imag), safe.root(powers))
    whitened = safe.rescale(means, inverse[..., None])
    grams = adjoint_product(means.swapaxes(0, 1), whitened.swapaxes(0, 1))
    return jnp.sum(whitened * solve_for_each_user(grams, included), axis=2)


def decoding_terms(moments: Moments, weights: Complex[Array, "aps users"], powers: Powers) -> Terms:
    """`powers` are those at which any summed products between APs were taken."""
    means = jax.lax.complex(moments.real, moments.imag)
    coherent = safe.power(jnp.sum(weights.conj()[..., None] * means, axis=0))
    gain, sizes = jnp.diagonal(coherent), safe.power(weights)
    if moments.cross is None:
        varying = jnp.sum(sizes[..., None] * _variance(moments), axis=0)
        interference = varying + jnp.where(jnp.eye(len(gain), dtype=bool), 0, coherent)
    else:
        total = jnp.einsum("mk,kimn,nk->ki", weights.conj(), moments.cross, weights).real
        if total.shape[1] == 1:
            total = jnp.diag(safe.divide(total[:, 0], powers))
        interference = jnp.maximum(total - jnp.diag(gain), 0)
    return Terms(gain, interference, jnp.sum(sizes * moments.norm, axis=0))


def _variance(moments: Moments) -> Float[Array, "aps users users"]:
    return jnp.maximum(moments.power - moments.real**2 - moments.imag**2, 0)
