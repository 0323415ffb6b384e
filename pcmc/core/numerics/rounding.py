"""Unbiased rounding to a few bits."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import uniform

# Single precision counts steps exactly up to here.
MOST_BITS = 16


def round_at_random(
    values: Float[Array, "*shape"], dither: Float[Array, "*shape"], bits: int
) -> Float[Array, "*shape"]:
    """From [−1, 1] to whole steps, of which 1 has `steps(bits)`. `dither` is uniform on [0, 1).

    Zero is a level, so that a small value adds little noise to a sum. One bit has only ±1.
    """
    if bits == 1:
        return jnp.where(2 * dither - 1 < values, 1, -1).astype(values.dtype)
    most = steps(bits)
    return jnp.clip(jnp.floor(most * values + dither), -most, most)


def steps(bits: int) -> int:
    return max(2 ** (bits - 1) - 1, 1)


def quantise(
    key: PRNGKeyArray, message: Inexact[Array, "*shape"], bits: int
) -> Inexact[Array, "*shape"]:
    """One message on a scale of its own, which is sent with it. A gradient passes through."""
    if jnp.iscomplexobj(message):
        return lax.complex(*quantise(key, jnp.stack([message.real, message.imag]), bits))
    frozen = lax.stop_gradient(message)
    scale = jnp.abs(frozen).max()
    dither = uniform(key, message.shape, message.dtype)
    rounded = round_at_random(safe.divide(frozen, scale), dither, bits) * (scale / steps(bits))
    return rounded + (message - frozen)
