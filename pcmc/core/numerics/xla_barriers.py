"""Steer XLA's CPU compiler, which can fuse a cheap loop with a costly one and vectorise neither."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from pcmc.core.numerics.platforms import by_platform

Tree = TypeVar("Tree")


@jax.jit
def materialise(arrays: Tree) -> Tree:
    """The identity; on a CPU its input is computed into memory before anything reads it."""
    return by_platform(arrays, cpu=_behind_conditional, default=lambda x: x)


def _behind_conditional(arrays: Tree) -> Tree:
    """XLA drops a plain barrier before it fuses, but never fuses across a conditional."""
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, lambda x: x, lambda x: jax.tree.map(jnp.zeros_like, x), arrays)


def row_major(x: Array) -> Array:
    """Carry out a transposition now, which XLA would otherwise leave to every later loop."""
    return materialise(materialise(x).ravel()).reshape(x.shape)


def map_in_cache(function: Callable[..., Any], *batches: Any, at_once: int) -> Any:
    """`vmap(function)(*batches)`, which a CPU takes in parts of about `at_once`."""
    count, whole = len(jax.tree.leaves(batches)[0]), jax.vmap(function)
    if at_once >= count:
        return whole(*batches)
    # The last part is padded, since a remainder would be compiled again.
    parts = -(-count // max(at_once, 1))
    size = -(-count // parts)

    def split(x: Array) -> Array:
        padding = [(0, parts * size - count)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode="edge").reshape(parts, size, *x.shape[1:])

    def in_parts(*batches: Any) -> Any:
        results = lax.map(lambda part: whole(*part), jax.tree.map(split, batches))
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)

    return by_platform(*batches, cpu=in_parts, default=whole)


@jax.custom_batching.custom_vmap
def largest_in_batch(count: Array) -> Array:
    """The identity, but under `vmap` one value for all.

    A loop with a count for each member of a batch selects its whole state in every step.
    """
    return count


@largest_in_batch.def_vmap
def _largest_of_batch(size: int, batched: list[bool], counts: Array) -> tuple[Array, bool]:
    return largest_in_batch(counts.max()), False
