"""Lanczos iteration for Hermitian operators on planar vectors."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from pcmc.core.numerics.lapack import eigh
from pcmc.core.numerics.planes import Vector, times_i
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.xla_barriers import row_major

_IN_RANGE = {"allow_negative_indices": False}


def ritz_pairs(
    operator: Callable[[Vector], Vector],
    start: Vector,
    steps: int,
    count: int,
    noise: Float[Array, "steps draws"] | None = None,
    taken: Int[Array, ""] | None = None,
) -> tuple[Float[Array, " count"], Float[Array, "count 2 slots"]]:
    """The `count` largest Ritz values and their vectors, largest first. Not differentiable.

    With `noise`, 2·slots + 1 draws of N(0, σ²/2) a step, the result has exactly the distribution
    that `operator + G` would give, for Hermitian Gaussian G of deviation σ. G is unitarily
    invariant, so given the earlier steps, G q is a fresh N(0, σ²) along q and fresh CN(0, σ²)
    outside the basis; symmetry fixes the rest.

    `taken` stops after so many steps. Those left add zeros to the spectrum, so the operator must
    then be positive semidefinite.
    """
    iterate = functools.partial(_iterate, operator, start, steps, count, noise, taken)
    return by_platform(cpu=lambda: iterate(True), default=lambda: iterate(False))


def _iterate(
    operator: Callable[[Vector], Vector],
    start: Vector,
    steps: int,
    count: int,
    noise: Array | None,
    taken: Array | None,
    doubled: bool,
) -> tuple[Array, Array]:
    """A `doubled` basis holds i·q beside each q: fewer operations for a CPU, but more bytes."""
    shape, kept = start.shape, 1 + doubled
    breakdown = 4 * jnp.finfo(start.dtype).eps

    def turn(flat: Array) -> Array:
        return times_i(flat.reshape(shape)).ravel()

    def step(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        basis, bands, current, previous, largest = state
        rows = jnp.stack([current, turn(current)][:kept])
        basis = lax.dynamic_update_slice_in_dim(basis, rows, kept * index, 0, **_IN_RANGE)
        image = operator(current.reshape(shape)).ravel()
        if noise is not None:
            image += lax.dynamic_index_in_dim(noise[:, 1:], index, 0, False, **_IN_RANGE)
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
        band = jnp.stack([diagonal, length])
        bands = lax.dynamic_update_index_in_dim(bands, band, index, 0, **_IN_RANGE)
        return basis, bands, following, length * current, largest

    first = start.ravel()
    initial = (
        jnp.zeros((kept * steps, first.size), first.dtype),
        jnp.zeros((steps, 2), first.dtype),
        first * lax.rsqrt(first @ first),
        jnp.zeros_like(first),
        jnp.zeros((), first.dtype),
    )
    basis, bands, *_ = lax.fori_loop(0, steps if taken is None else taken, step, initial)
    if taken is not None:
        bands = bands.at[taken - 1, 1].set(0)
    # The draws along q carry half of the diagonal's variance; the spare draw adds the rest.
    diagonal = bands[:, 0] if noise is None else bands[:, 0] + noise[:, 0]
    eye = functools.partial(jnp.eye, steps, dtype=first.dtype)
    lower = eye() * diagonal + eye(k=-1) * bands[:, 1]
    values, vectors = eigh(lower)
    # LAPACK's signs can flip with rounding, and a caller may start its next run from these.
    vectors *= jnp.where(vectors[0] < 0, -1, 1)
    return values[:count], (row_major(vectors[:, :count].T) @ basis[::kept]).reshape(-1, *shape)
