"""Each antenna's LMMSE channel from weighted samples, and how well it predicts them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.linear import to_local_units
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar
from pcmc.core.numerics.split import Split, invert
from pcmc.core.numerics.xla_barriers import materialise, row_major
from pcmc.core.receiver.likelihood import (
    Switches,
    SymbolLikelihood,
    noise_floor,
    switches_of,
    symbol_likelihoods,
)

# The least share of a sample that the fit to the other samples is taken to leave.
_LEAST_KEPT = 0.05


class LocalSamples(NamedTuple):
    """What the APs hold, each in its own units."""

    y: Float[Array, "2 antennas aps slots"]
    observed: Float[Array, "antennas aps slots"]
    switches: Switches
    gains: Float[Array, "users aps"]
    noise: Float[Array, "aps 1"]
    unit: Float[Array, "aps 1 1"]


class Fit(NamedTuple):
    channel: Float[Array, "2 users antennas aps"]
    error: Float[Array, "users antennas aps"]
    # Each sample, less its prediction from the others; and the variance of that prediction.
    residual: Float[Array, "2 antennas aps slots"]
    variance: Float[Array, "antennas aps slots"]


def local_samples(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    chains: int,
) -> LocalSamples:
    floor = noise_floor(y.dtype)
    y, gains, noise, unit = to_local_units(jnp.where(mask, y, 0), gains, noise_variance, floor)
    planes = row_major(jnp.stack([y.real, y.imag]).swapaxes(1, 2))
    observed = row_major(mask.swapaxes(0, 1).astype(noise.dtype))
    switches = switches_of(mask, chains, noise.dtype)
    return LocalSamples(planes, observed, switches, gains.T, noise[:, None], unit)


def predict(
    channel: Float[Array, "2 users antennas aps"], symbols: Float[Array, "2 users slots"]
) -> Float[Array, "2 antennas aps slots"]:
    parts = channel.reshape(2 * channel.shape[1], -1).T
    mixing = (jnp.concatenate([symbols[0], -symbols[1]]), jnp.concatenate([symbols[1], symbols[0]]))
    return jnp.stack([parts @ x for x in mixing]).reshape(2, *channel.shape[2:], -1)


def fit_channel(
    y: Float[Array, "2 antennas aps slots"],
    gains: Float[Array, "users aps"],
    symbols: Float[Array, "2 users slots"],
    weights: Float[Array, "antennas aps slots"],
) -> Fit:
    """The fit to `symbols`. A weight is the inverse of a sample's noise variance, or zero.

    `linear` solves for the channel alone, in 0.4 of this time at five users. Leaving each sample
    out needs the whole error covariance, so this inverts.
    """
    (_, users, slots), (antennas, aps, _) = symbols.shape, weights.shape
    real, imag = symbols
    # conj(s_i)·s_j in every slot, packed.
    products = (real[:, None] * (real + imag) + imag[:, None] * (imag - real)).reshape(-1, slots)
    packed = (products @ weights.reshape(-1, slots).T).reshape(users, users, -1)
    weighted = materialise(weights * y).reshape(2, -1, slots)
    with_real, with_imag = (symbols.reshape(-1, slots) @ part.T for part in weighted)
    matched = (with_real[:users] + with_imag[users:], with_imag[:users] - with_real[users:])

    # Scaling by √β, not dividing by β, lets a gain be zero.
    spread = jnp.tile(safe.root(gains), antennas)
    scale, swapped = spread[:, None] * spread, packed.swapaxes(0, 1)
    identity = jnp.eye(users, dtype=scale.dtype)[..., None]
    inverse = invert(
        Split(scale * (packed + swapped) / 2 + identity, scale * (packed - swapped) / 2)
    )
    covariance = materialise([scale * x for x in inverse])
    channel = jnp.stack(
        [
            jnp.sum(covariance[0] * matched[0] - covariance[1] * matched[1], 1),
            jnp.sum(covariance[0] * matched[1] + covariance[1] * matched[0], 1),
        ]
    )
    channel = materialise(channel).reshape(2, users, antennas, aps)

    variance = (covariance[0] + covariance[1]).reshape(users**2, -1).T @ products
    variance = jnp.maximum(variance, 0).reshape(weights.shape)
    # Leave each sample out of its own prediction, or a wrong decision would seem to fit it.
    stretch = 1 / jnp.maximum(1 - weights * variance, _LEAST_KEPT)
    residual = (y - predict(channel, symbols)) * stretch
    error = jnp.diagonal(covariance[0]).T.reshape(users, antennas, aps)
    return materialise(Fit(channel, error, residual, variance * stretch))


def error_variance_given(
    local: LocalSamples,
    known: Complex[Array, "users known_slots"],
    channel: Complex[Array, "aps antennas users"],
) -> Float[Array, "aps antennas users"]:
    """The mean squared error of any estimate of the channel, given the `known` slots alone."""
    length = known.shape[1]
    weights = local.observed[..., :length] / local.noise
    fit = fit_channel(
        local.y[..., :length],
        local.gains,
        jnp.stack([known.real, known.imag]).astype(weights.dtype),
        weights,
    )
    apart = jnp.sum((_to_planes(local, channel) - fit.channel) ** 2, axis=0)
    return (fit.error + apart).T * local.unit**2


def initial_likelihoods(
    local: LocalSamples,
    channel: Complex[Array, "aps antennas users"],
    error: Float[Array, "aps antennas users"],
) -> SymbolLikelihood:
    """With nothing yet known of the symbols."""
    missed = safe.in_squared_units(error, local.unit).sum(2).T[..., None]
    noise = jnp.broadcast_to(local.noise + missed, local.observed.shape)
    unknown = jnp.zeros((2, channel.shape[2], noise.shape[-1]), noise.dtype)
    return symbol_likelihoods(
        local.switches, _to_planes(local, channel), local.y, noise, unknown, 1.0
    )


def _to_planes(local: LocalSamples, channel: Array) -> Float[Array, "2 users antennas aps"]:
    scaled = safe.rescale(channel, 1 / local.unit).T
    return jnp.stack([scaled.real, scaled.imag])
