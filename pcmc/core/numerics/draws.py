"""Random arrays.

They are drawn in single precision, so a key gives the same values at either precision; and
flat, which XLA vectorises and which lets a longer first axis extend a shorter one.
Their 23 bits end a normal draw at 5.4σ. A key of `WIDE_GENERATOR` in double precision goes to 13σ.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray, UInt32, UInt64

from pcmc.core.numerics.xla_barriers import materialise

WIDE_GENERATOR = "rbg"
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)
_BITS_OF_ONE = np.uint32(0x3F800000)


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return materialise(_unit_interval(key, math.prod(shape))).astype(dtype).reshape(shape)


def standard_normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    if np.dtype(dtype) == np.float64 and str(jax.random.key_impl(key)) == WIDE_GENERATOR:
        return wide_normal(jax.random.bits(key, (2, *shape), jnp.uint64))
    # The offset keeps the argument above −1, where the inverse is infinite.
    flat = 2**0.5 * lax.erf_inv(2 * _unit_interval(key, math.prod(shape)) - (1 - 2**-24))
    return materialise(flat).astype(dtype).reshape(shape)


def wide_normal(words: UInt64[Array, "2 *shape"]) -> Float[Array, "*shape"]:
    """A sign and a tail probability of 127 bits, since 52 would end at 8σ, or δ near 1e-16."""
    fine = ((words[1] >> 1).astype(jnp.float64) + 0.5) * 2.0**-63
    tail = (words[0].astype(jnp.float64) + fine) * 2.0**-65
    return jnp.where(words[1] & 1, 1, -1) * special.ndtri(tail)


def key_from(first: ArrayLike, second: ArrayLike) -> PRNGKeyArray:
    """A key from two 32-bit words, which unlike `jax.random.key` no option of JAX can change."""
    words = jnp.stack([jnp.asarray(word, jnp.uint32) for word in (first, second)])
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def keys_of_rounds(key: PRNGKeyArray, rounds: int) -> PRNGKeyArray:
    """Those that a method's rounds take from its key."""
    return jax.vmap(lambda number: jax.random.fold_in(key, number))(jnp.arange(rounds))


def complex_normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """CN(0, 1), with `dtype` the type of each part."""
    parts = standard_normal(key, (*shape, 2), dtype) * 0.5**0.5
    return lax.complex(parts[..., 0], parts[..., 1])


def random_words(key: PRNGKeyArray, shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    """Uniform 32-bit integers."""
    if str(jax.random.key_impl(key)) == "threefry2x32":
        return materialise(_threefry(jax.random.key_data(key), math.prod(shape))).reshape(shape)
    return jax.random.bits(key, shape, jnp.uint32)


def _unit_interval(key: PRNGKeyArray, count: int) -> Float[Array, " count"]:
    bits = random_words(key, (count,))
    return lax.bitcast_convert_type(bits >> 9 | _BITS_OF_ONE, jnp.float32) - 1


@functools.partial(jax.jit, static_argnums=1)
def _threefry(key: UInt32[Array, "2"], count: int) -> UInt32[Array, " count"]:
    """The same bits as `jax.random.bits`, which on a CPU loops and takes three times as long."""
    words = (key[0], key[1], key[0] ^ key[1] ^ _KEY_PARITY)
    left, right = words[0], lax.iota(jnp.uint32, count) + words[1]
    for group in range(1, 6):
        for turn in _ROTATIONS[(group - 1) % 2]:
            left += right
            right = (right << turn | right >> (32 - turn)) ^ left
        left += words[group % 3]
        right += words[(group + 1) % 3] + group
    return left ^ right
