"""Each antenna's LMMSE channel from weighted samples, and how well it predicts them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.linear import expanded_symbols, to_local_units
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar
from pcmc.core.numerics.lapack import LARGE, solve_large
from pcmc.core.numerics.planes import product
from pcmc.core.numerics.split import Split, inner, invert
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
    # Given if the channel is tracked. A fit then has a last axis of slots.
    modes: Complex[Array, "modes slots"] | None


class Fit(NamedTuple):
    channel: Float[Array, "2 users antennas aps *slots"]
    error: Float[Array, "users antennas aps *slots"]
    # Each sample, less its prediction from the others; and the variance of that prediction.
    residual: Float[Array, "2 antennas aps slots"]
    variance: Float[Array, "antennas aps slots"]


def local_samples(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    chains: int,
    modes: Array | None = None,
) -> LocalSamples:
    floor = noise_floor(y.dtype)
    y, gains, noise, unit = to_local_units(jnp.where(mask, y, 0), gains, noise_variance, floor)
    planes = row_major(jnp.stack([y.real, y.imag]).swapaxes(1, 2))
    observed = row_major(mask.swapaxes(0, 1).astype(noise.dtype))
    switches = switches_of(mask, chains, noise.dtype)
    return LocalSamples(planes, observed, switches, gains.T, noise[:, None], unit, modes)


def predict(
    channel: Float[Array, "2 users antennas aps *slots"], symbols: Float[Array, "2 users slots"]
) -> Float[Array, "2 antennas aps slots"]:
    if channel.ndim == 5:
        return jnp.stack(inner(Split(*channel).conj(), Split(*symbols[:, :, None, None])))
    parts = channel.reshape(2 * channel.shape[1], -1).T
    mixing = (jnp.concatenate([symbols[0], -symbols[1]]), jnp.concatenate([symbols[1], symbols[0]]))
    return jnp.stack([parts @ x for x in mixing]).reshape(2, *channel.shape[2:], -1)


def fit_channel(
    y: Float[Array, "2 antennas aps slots"],
    gains: Float[Array, "users aps"],
    symbols: Float[Array, "2 users slots"],
    weights: Float[Array, "antennas aps slots"],
    modes: Complex[Array, "modes block_slots"] | None = None,
) -> Fit:
    """The fit to `symbols`. A weight is the inverse of a sample's noise variance, or zero.

    `linear` solves for the channel alone, in 0.4 of this time at five users. Leaving each sample
    out needs the whole error covariance, so this inverts.
    """
    if modes is None:
        return _static_fit(y, gains, symbols, weights)[0]
    (users, aps), count, antennas = gains.shape, len(modes), len(weights)
    expanded = expanded_symbols(lax.complex(*symbols), modes)
    planes = jnp.stack([expanded.real, expanded.imag])
    fit, covariance = _static_fit(y, gains.repeat(count, 0), planes, weights)
    links = lax.complex(*fit.channel).reshape(users, count, antennas, aps)
    channel = product(jnp.moveaxis(links, 1, 3), modes)
    # Only each user's own block of the covariance enters its error.
    blocks = jnp.einsum("kvkwa->kavw", covariance.reshape(users, count, users, count, -1))
    error = blocks.reshape(users, antennas, aps, -1) @ _packed_products(modes.real, modes.imag)
    return fit._replace(
        channel=jnp.stack([channel.real, channel.imag]), error=jnp.maximum(error, 0)
    )


def _packed_products(real: Array, imag: Array) -> Float[Array, "pairs slots"]:
    """conj(s_i)·s_j in every slot, packed."""
    products = real[:, None] * (real + imag) + imag[:, None] * (imag - real)
    return products.reshape(-1, real.shape[1])


def _static_fit(
    y: Array, gains: Array, symbols: Array, weights: Array
) -> tuple[Fit, Float[Array, "users users rows"]]:
    """The fit, and the packed error covariance of each antenna."""
    (_, users, slots), (antennas, aps, _) = symbols.shape, weights.shape
    products = _packed_products(*symbols)
    packed = (products @ weights.reshape(-1, slots).T).reshape(users, users, -1)
    weighted = materialise(weights * y).reshape(2, -1, slots)
    with_real, with_imag = (symbols.reshape(-1, slots) @ part.T for part in weighted)
    matched = (with_real[:users] + with_imag[users:], with_imag[:users] - with_real[users:])

    # Scaling by √β, not dividing by β, lets a gain be zero.
    spread = jnp.tile(safe.root(gains), antennas)
    scale, swapped = spread[:, None] * spread, packed.swapaxes(0, 1)
    identity = jnp.eye(users, dtype=scale.dtype)[..., None]
    inverse = _inverse(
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

    packed_covariance = covariance[0] + covariance[1]
    variance = packed_covariance.reshape(users**2, -1).T @ products
    variance = jnp.maximum(variance, 0).reshape(weights.shape)
    # Leave each sample out of its own prediction, or a wrong decision would seem to fit it.
    stretch = 1 / jnp.maximum(1 - weights * variance, _LEAST_KEPT)
    residual = (y - predict(channel, symbols)) * stretch
    error = jnp.diagonal(covariance[0]).T.reshape(users, antennas, aps)
    return materialise(Fit(channel, error, residual, variance * stretch)), packed_covariance


def _inverse(matrix: Split) -> Split:
    if len(matrix.real) < LARGE:
        return invert(matrix)
    matrices = matrix.joined().transpose(2, 0, 1)
    identity = jnp.broadcast_to(jnp.eye(len(matrix.real), dtype=matrices.dtype), matrices.shape)
    return Split.of(solve_large(matrices, identity).transpose(1, 2, 0))


def error_variance_given(
    local: LocalSamples,
    known: Complex[Array, "users known_slots"],
    channel: Complex[Array, "aps antennas users *slots"],
) -> Float[Array, "aps antennas users *slots"]:
    """The mean squared error of any estimate of the channel, given the `known` slots alone."""
    length = known.shape[1]
    weights = local.observed[..., :length] / local.noise
    symbols = jnp.stack([known.real, known.imag]).astype(weights.dtype)
    fit = fit_channel(local.y[..., :length], local.gains, symbols, weights, local.modes)
    apart = jnp.sum((_to_planes(local, channel) - fit.channel) ** 2, axis=0)
    return safe.rescale_first((fit.error + apart).swapaxes(0, 2), local.unit**2)


def summed_error(error: Float[Array, "users antennas aps *slots"]) -> Array:
    """The error of a sample's prediction from unit symbols, as (antennas, aps, slots or 1)."""
    return error.sum(0).reshape(*error.shape[1:3], -1)


def initial_likelihoods(
    local: LocalSamples,
    channel: Complex[Array, "aps antennas users *slots"],
    error: Float[Array, "aps antennas users *slots"],
) -> SymbolLikelihood:
    """With nothing yet known of the symbols."""
    missed = safe.in_squared_units(summed_error(error.swapaxes(0, 2)), local.unit[:, 0])
    noise = jnp.broadcast_to(local.noise + missed, local.observed.shape)
    unknown = jnp.zeros((2, channel.shape[2], noise.shape[-1]), noise.dtype)
    return symbol_likelihoods(
        local.switches, _to_planes(local, channel), local.y, noise, unknown, 1.0
    )


def _to_planes(local: LocalSamples, channel: Array) -> Float[Array, "2 users antennas aps *slots"]:
    scaled = safe.rescale_first(channel, 1 / local.unit).swapaxes(0, 2)
    return jnp.stack([scaled.real, scaled.imag])
