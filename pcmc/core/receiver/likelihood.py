"""Log-likelihood ratios of the symbols at each AP, and the decisions that their sum gives."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.model.switches import chain_selectors
from pcmc.core.numerics.rounding import round_at_random, steps
from pcmc.core.numerics.xla_barriers import materialise

# Of each level over the one below it, in each real dimension. Unlike the ratios of 16-QAM's bits,
# these add up exactly over APs.
Ratios: TypeAlias = Float[Array, "edges 2 users aps slots"]
Switches: TypeAlias = Float[Array, "chains antennas aps slots"]

# No AP may outvote the others, however sure of its channel it is.
_CLIP = 8.0


class SymbolLikelihood(NamedTuple):
    """A likelihood exp(2·Re(x̄·matched) − precision·|x|²) of each symbol x."""

    matched: Float[Array, "2 users aps slots"]
    precision: Float[Array, "users aps slots"]


def noise_floor(dtype: jnp.dtype) -> float:
    """The least noise, over an AP's received power, at which Gram matrices can be inverted."""
    return float(200 * jnp.finfo(dtype).eps)


def switches_of(mask: Bool[Array, "aps antennas slots"], chains: int, dtype: jnp.dtype) -> Switches:
    return materialise(chain_selectors(mask, chains).swapaxes(1, 2).astype(dtype))


def symbol_likelihoods(
    switches: Switches,
    channel: Float[Array, "2 users antennas aps *slots"],
    residual: Float[Array, "2 antennas aps slots"],
    noise: Float[Array, "antennas aps slots"],
    expected: Float[Array, "2 users slots"],
    symbol_variance: Float[Array, "users aps slots"] | Array | float,
    shift: Float[Array, "2 users aps slots"] | None = None,
) -> SymbolLikelihood:
    """LMMSE in every slot, with the other users cancelled down to a variance of `symbol_variance`.

    `residual` is what the `expected` symbols leave of the samples. `noise` includes the error of
    the channel estimate. Each user's evidence leaves out what was expected of that user. With a
    `shift`, each AP expects symbols of its own, which differ from the `expected` ones by that.
    """
    chains, antennas = switches.shape[:2]

    def sampled(x: Array) -> Array:
        """From (…, antennas, aps, slots) to (chains, …, aps, slots)."""
        selector = jnp.expand_dims(switches, tuple(range(1, x.ndim - 2)))
        if antennas > 8:
            return jnp.sum(selector * x, axis=-3)
        # Spelled out, a short sum is one vectorised loop.
        terms = [selector[..., n, :, :] * x[..., n, :, :] for n in range(antennas)]
        return sum(terms[1:], terms[0])

    idle = 1 - sampled(jnp.ones_like(noise))
    rows, samples, noise = materialise(
        (sampled(channel.reshape(*channel.shape[:4], -1)), sampled(residual), sampled(noise) + idle)
    )
    real, imag = rows[:, 0], rows[:, 1]
    identity = jnp.eye(chains, dtype=noise.dtype)[:, :, None, None]

    def interference(products: Array) -> Array:
        if jnp.ndim(symbol_variance):
            return _over_users(symbol_variance * products)
        return symbol_variance * _over_users(products)

    covariance = (
        interference(real[:, None] * real + imag[:, None] * imag) + identity * noise,
        interference(imag[:, None] * real - real[:, None] * imag),
    )
    means = expected[:, :, None]
    rows, samples = (real, imag), (samples[:, 0, None], samples[:, 1, None])
    if shift is not None:
        moved = (real * shift[0] - imag * shift[1], real * shift[1] + imag * shift[0])
        samples = materialise(
            tuple(x - _over_users(y[:, None]) for x, y in zip(samples, moved, strict=True))
        )
        means += shift

    # Cholesky's elimination, one RF chain at a time.
    matched_real = matched_imag = energy = 0
    for chain in range(chains):
        covariance = materialise(covariance)
        inverse = 1 / jnp.maximum(covariance[0][0, 0], noise[chain])
        row, sample = ((x[0][0], x[1][0]) for x in (rows, samples))
        matched_real += inverse * (row[0] * sample[0] + row[1] * sample[1])
        matched_imag += inverse * (row[0] * sample[1] - row[1] * sample[0])
        energy += inverse * (row[0] ** 2 + row[1] ** 2)
        share = tuple(inverse * x[1:, :1] for x in covariance)
        rows, samples = _without_first(rows, share), _without_first(samples, share)
        covariance = _without_first(tuple(x[:, 1:] for x in covariance), share)

    matched_real, matched_imag, energy = materialise((matched_real, matched_imag, energy))
    gain = 1 / jnp.maximum(1 - symbol_variance * energy, noise_floor(noise.dtype))
    matched = [matched_real + energy * means[0], matched_imag + energy * means[1]]
    return SymbolLikelihood(jnp.stack([gain * x for x in matched]), gain * energy)


def _over_users(x: Float[Array, "chains chains users aps slots"]) -> Array:
    if x.shape[2] > 8:
        return x.sum(2)
    return sum((x[:, :, user] for user in range(1, x.shape[2])), x[:, :, 0])


def _without_first(x: tuple[Array, ...], share: tuple[Array, ...]) -> tuple[Array, Array]:
    """The later rows, less their share of the first; each is a pair of planes."""
    return (
        x[0][1:] - share[0] * x[0][0] + share[1] * x[1][0],
        x[1][1:] - share[0] * x[1][0] - share[1] * x[0][0],
    )


def likelihood_ratios(
    evidence: SymbolLikelihood,
    modulation: Modulation,
    bits: int | None = None,
    dither: Array | None = None,
) -> tuple[Ratios, float]:
    """What the APs send, clipped, and the ratio that 1 stands for. With `bits`, whole numbers."""
    levels = amplitudes(modulation)
    limit = ratio_limit(bits)
    ratios = jnp.stack(
        [
            float(2 * rise) * evidence.matched - float(spread) * evidence.precision
            for rise, spread in zip(np.diff(levels), np.diff(levels**2), strict=True)
        ]
    )
    # An AP whose arithmetic broke down abstains.
    ratios = jnp.where(jnp.isnan(ratios), 0, jnp.clip(ratios, -limit, limit))
    if bits is None or dither is None:
        return ratios, 1.0
    return round_at_random(ratios / limit, dither, bits), ratio_step(bits)


def ratio_step(bits: int | None) -> float:
    """The ratio that 1 stands for in a message."""
    return 1.0 if bits is None else ratio_limit(bits) / steps(bits)


def ratio_limit(bits: int | None) -> float:
    """The largest ratio that a message can hold."""
    # With very few levels, a narrower range loses less than coarser steps do.
    return min(_CLIP, 2.0 ** (bits or 8))


def decisions_from(
    is_positive: Bool[Array, "edges 2 users slots"], modulation: Modulation, dtype: jnp.dtype
) -> Float[Array, "2 users slots"]:
    """The decided levels, from the signs of the summed ratios."""
    levels = amplitudes(modulation)
    return float(levels[0]) + float(levels[1] - levels[0]) * jnp.sum(is_positive, 0, dtype)


def as_statistics(ratios: Ratios) -> Complex[Array, "aps users slots"]:
    """The ratios about zero, which play the part of soft symbols."""
    return lax.complex(*ratios[len(ratios) // 2]).swapaxes(0, 1)
