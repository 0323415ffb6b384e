"""Lanczos iteration for Hermitian operators on planar vectors."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from pcmc.numerics.lapack import eigh
from pcmc.numerics.planes import Vector, times_i
from pcmc.numerics.xla_barriers import row_major


def ritz_pairs(
    operator: Callable[[Vector], Vector],
    start: Vector,
    steps: int,
    count: int,
    noise: Float[Array, "steps draws"] | None = None,
) -> tuple[Float[Array, " count"], Float[Array, "count 2 slots"]]:
    """The `count` largest Ritz values and their vectors, largest first. Not differentiable.

    With `noise`, 2·slots + 1 draws of N(0, σ²/2) a step, the result has exactly the distribution
    that `operator + G` would give, for Hermitian Gaussian G of deviation σ. G is unitarily
    invariant, so given the earlier steps, G q is a fresh N(0, σ²) along q and fresh CN(0, σ²)
    outside the basis; symmetry fixes the rest.
    """
    iterate = functools.partial(_iterate, operator, start, steps, count, noise)
    return lax.platform_dependent(cpu=lambda: iterate(True), default=lambda: iterate(False))


def _iterate(
    operator: Callable[[Vector], Vector],
    start: Vector,
    steps: int,
    count: int,
    noise: Array | None,
    doubled: bool,
) -> tuple[Array, Array]:
    """A `doubled` basis holds i·q beside each q: fewer operations for a CPU, but more bytes."""
    shape, kept = start.shape, 1 + doubled
    breakdown = 4 * jnp.finfo(start.dtype).eps

    def turn(flat: Array) -> Array:
        return times_i(flat.reshape(shape)).ravel()

    def step(state: tuple[Array, ...], inputs: tuple[Array, Array | None]) -> tuple[Any, Array]:
        basis, current, previous, largest = state
        index, draws = inputs
        rows = jnp.stack([current, turn(current)][:kept])
        basis = lax.dynamic_update_slice_in_dim(
            basis, rows, kept * index, 0, allow_negative_indices=False
        )
        image = operator(current.reshape(shape)).ravel()
        if draws is not None:
            image += draws
        diagonal = image @ current
        # The three-term recurrence, then one sweep against the whole basis.
        remainder = image - diagonal * current - previous
        if doubled:
            remainder -= (basis @ remainder) @ basis
        else:
            along, across = (jnp.stack([remainder, turn(remainder)]) @ basis.T) @ basis
            remainder += turn(across) - along
        length = jnp.sqrt(remainder @ remainder)
        largest = jnp.maximum(largest, jnp.abs(diagonal))
        exhausted = length <= breakdown * largest
        length = jnp.where(exhausted, 0, length)
        following = remainder * jnp.where(exhausted, 0, 1 / length)
        return (basis, following, length * current, largest), jnp.stack([diagonal, length])

    first = start.ravel()
    initial = (
        jnp.zeros((kept * steps, first.size), first.dtype),
        first * lax.rsqrt(first @ first),
        jnp.zeros_like(first),
        jnp.zeros((), first.dtype),
    )
    inputs = (jnp.arange(steps), None if noise is None else noise[:, 1:])
    (basis, *_), bands = lax.scan(step, initial, inputs)
    # The draws along q carry half of the diagonal's variance; the spare draw adds the rest.
    diagonal = bands[:, 0] if noise is None else bands[:, 0] + noise[:, 0]
    eye = functools.partial(jnp.eye, steps, dtype=first.dtype)
    lower = eye() * diagonal + eye(k=-1) * bands[:, 1]
    values, vectors = eigh(lower)
    # LAPACK's signs can flip with rounding, and a caller may start its next run from these.
    vectors *= jnp.where(vectors[0] < 0, -1, 1)
    return values[:count], (row_major(vectors[:, :count].T) @ basis[::kept]).reshape(-1, *shape)
