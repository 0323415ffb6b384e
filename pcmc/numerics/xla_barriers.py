"""Steer XLA's CPU compiler, which can fuse a cheap loop with a costly one and vectorise neither."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Tree = TypeVar("Tree")


@jax.jit
def materialise(arrays: Tree) -> Tree:
    """The identity; on a CPU its input is computed into memory before anything reads it."""
    return lax.platform_dependent(arrays, cpu=_behind_conditional, default=lambda x: x)


def _behind_conditional(arrays: Tree) -> Tree:
    """XLA drops a plain barrier before it fuses, but never fuses across a conditional."""
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, lambda x: x, lambda x: jax.tree.map(jnp.zeros_like, x), arrays)


def row_major(x: Array) -> Array:
    """Carry out a transposition now, which XLA would otherwise leave to every later loop."""
    return materialise(materialise(x).ravel()).reshape(x.shape)
