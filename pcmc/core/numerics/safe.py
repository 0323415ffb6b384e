"""Roots, ratios and scales whose values and gradients stay finite at zero."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from pcmc.core.numerics.checks import Scalar, require

Axes = int | tuple[int, ...] | None


def power(x: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """|x|², which unlike `abs` is smooth at zero."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2


@jax.jit
def root(x: Array | float) -> Array:
    """√max(x, 0), with a zero gradient at zero. NaN stays NaN."""
    empty = x <= 0
    return jnp.where(empty, 0, jnp.sqrt(jnp.where(empty, 1, x)))


@jax.jit
def divide(numerator: Array | float, denominator: Array) -> Array:
    """The ratio, or zero where the denominator is zero."""
    empty = denominator == 0
    return jnp.where(empty, 0, numerator / jnp.where(empty, 1, denominator))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def at_least(x: Array, floor: float) -> Array:
    """max(x, floor), for an x that only rounding takes below the floor. The derivatives are x's.

    `maximum` would halve them on the floor, and lose them below it.
    """
    return jnp.maximum(x, floor)


at_least.defjvp(lambda floor, primals, tangents: (at_least(primals[0], floor), tangents[0]))


def propagate_nan(values: Array, source: Array) -> Array:
    """`values`, but NaN wherever `source` is not finite, which a decision would otherwise hide."""
    return values + 0 * source


def norm(x: Array, axis: Axes = None) -> Array:
    """Frobenius norm that keeps the reduced axes, so that it broadcasts against `x`."""
    return root(jnp.sum(power(x), axis, keepdims=axis is not None))


@functools.partial(jax.jit, static_argnames="axis")
def magnitude(x: Array, axis: Axes = None) -> Array:
    """A power of two near the largest entry, or 1 for zeros; constant under differentiation.

    Dividing by it is exact, and keeps squares of physical quantities inside float32's range.
    """
    x = lax.stop_gradient(x)
    size = jnp.maximum(jnp.abs(x.real), jnp.abs(x.imag)) if jnp.iscomplexobj(x) else jnp.abs(x)
    largest = jnp.max(size, axis, keepdims=axis is not None)
    # By its bits: `frexp` and `ldexp` would be a third of the operations that a sweep compiles.
    info, word = jnp.finfo(largest.dtype), jnp.dtype(f"uint{8 * largest.dtype.itemsize}")
    exponent_bits = word.type(((1 << info.nexp) - 1) << info.nmant)
    bits = lax.bitcast_convert_type(largest, word) & exponent_bits
    below = lax.bitcast_convert_type(bits, largest.dtype)
    unit = 2 * lax.min(below, info.dtype.type(0.5 / info.tiny))
    return lax.select((bits > 0) & (bits < exponent_bits), unit, jnp.ones_like(unit))


@jax.jit
def rescale(x: Array, factor: Array) -> Array:
    """x·factor for a real factor, without the cost of a complex product."""
    if jnp.iscomplexobj(x):
        return lax.complex(x.real * factor, x.imag * factor)
    return x * factor


def rescale_first(x: Array, factors: Array) -> Array:
    """`rescale`, with one factor for each place on the first axis."""
    return rescale(x, factors.reshape(-1, *[1] * (x.ndim - 1)))


def unit_norm(x: Array, axis: Axes = None) -> Array:
    """x/‖x‖ for inputs of any size; zeros stay zero."""
    x = rescale(x, 1 / magnitude(x, axis))
    return rescale(x, divide(1.0, norm(x, axis)))


def in_squared_units(value: Scalar | Array, unit: Array) -> Array:
    """value/unit², with no intermediate that underflows."""
    if isinstance(value, float):
        return (value**0.5 / unit) ** 2
    # The barrier stops XLA from regrouping the two divisions into one by unit².
    return (lax.optimization_barrier(value / unit) / unit).astype(unit.dtype)


def noise_unit(noise_variance: Scalar, dtype: jnp.dtype) -> Array:
    """The noise's amplitude, for a computation that works in that unit."""
    if not isinstance(noise_variance, jax.core.Tracer):
        require(bool(noise_variance > 0), "`noise_variance` must be above zero here")
    return jnp.asarray(noise_variance**0.5, jnp.finfo(dtype).dtype)
