"""Random arrays.

They are drawn in single precision, so a key gives the same values at either precision; and
flat, which XLA vectorises and which lets a longer first axis extend a shorter one.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, PRNGKeyArray

from pcmc.numerics.fusion import materialise


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    flat = jax.random.uniform(key, (math.prod(shape),), jnp.float32)
    return materialise(flat).astype(dtype).reshape(shape)


def standard_normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    flat = jax.random.normal(key, (math.prod(shape),), jnp.float32)
    return materialise(flat).astype(dtype).reshape(shape)


def complex_normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """CN(0, 1), with `dtype` the type of each part."""
    parts = standard_normal(key, (*shape, 2), dtype) * 0.5**0.5
    return lax.complex(parts[..., 0], parts[..., 1])
