"""Lanczos iteration for Hermitian operators on planar vectors."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from pcmc.core.numerics import loops, planes, safe
from pcmc.core.numerics.lapack import eigh
from pcmc.core.numerics.planes import Planes, Vector, times_i
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.xla_barriers import row_major

_IN_RANGE = {"allow_negative_indices": False}
# An accelerator finds this many eigenpairs of the tridiagonal matrix without a library.
_MOST_PAIRS_BY_SQUARING = 2
# More would underflow.
_SQUARINGS_PER_SCALING = 3


class Operator(NamedTuple):
    """A Hermitian operator A, applied in two halves: A q = second(first(q)).

    For JᴴJ, `first` is J and `second` is Jᴴ. For a plain matrix, `second` is the identity.
    """

    first: Callable[[Vector], Array]
    second: Callable[[Array], Vector]
    # qᴴA q, from q and first(q).
    quadratic_form: Callable[[Vector, Array], Array]

    @classmethod
    def of(cls, matrix: Planes) -> "Operator":
        return cls(functools.partial(planes.apply, matrix), lambda image: image, jnp.vdot)

    @classmethod
    def gram(cls, rows: Planes) -> "Operator":
        """JᴴJ, without forming it."""
        return cls(
            functools.partial(planes.apply, rows),
            functools.partial(planes.apply_adjoint, rows),
            lambda _, image: jnp.vdot(image, image),
        )


class RitzPairs(NamedTuple):
    """Approximate eigenpairs, largest first."""

    values: Float[Array, " count"]
    vectors: Float[Array, "count 2 slots"]
    # The operator's first half at the first vector, which the iteration gives for free.
    image: Array


def ritz_pairs(
    operator: Operator,
    start: Vector,
    steps: int,
    count: int,
    noise: Float[Array, "steps draws"] | None = None,
    taken: Int[Array, ""] | None = None,
) -> RitzPairs:
    """The `count` largest Ritz values and their vectors. Not differentiable.

    With `noise`, 2·slots + 1 draws of N(0, σ²/2) a step, the result has exactly the distribution
    that `operator + G` would give, for Hermitian Gaussian G of deviation σ. G is unitarily
    invariant, so given the earlier steps, G q is a fresh N(0, σ²) along q and fresh CN(0, σ²)
    outside the basis; symmetry fixes the rest.

    `taken` stops after so many steps. Those left add zeros to the spectrum, so the operator must
    then be positive semidefinite, and the noise zero.
    """
    iterate = functools.partial(_iterate, operator, start, steps, min(count, steps), noise, taken)
    return by_platform(cpu=lambda: iterate(on_cpu=True), default=lambda: iterate(on_cpu=False))


class _State(NamedTuple):
    """Vectors are flat here. Each array of steps is filled up to the `current` vector."""

    basis: Float[Array, "vectors size"]
    images: Float[Array, "steps ..."]
    # The tridiagonal matrix: each step's diagonal entry, and the one below it.
    bands: Float[Array, "steps 2"]
    current: Float[Array, " size"]
    image: Array
    # The vector before it, times the entry between the two.
    previous: Float[Array, " size"]
    largest: Float[Array, ""]


def _iterate(
    operator: Operator,
    start: Vector,
    steps: int,
    count: int,
    noise: Array | None,
    taken: Array | None,
    *,
    on_cpu: bool,
) -> RitzPairs:
    """A CPU's basis holds i·q beside each q: fewer operations, but more bytes.

    An accelerator runs all steps and lets the surplus ones idle, since it would wait for the host
    in each step of a loop whose length is traced.
    """
    shape, dtype, kept = start.shape, start.dtype, 2 if on_cpu else 1
    breakdown = 4 * jnp.finfo(dtype).eps
    last = steps - 1 if taken is None else taken - 1

    def turn(flat: Array) -> Array:
        return times_i(flat.reshape(shape)).ravel()

    def draws(index: Array | int) -> Array | int:
        if noise is None:
            return 0
        return lax.dynamic_index_in_dim(noise[:, 1:], index, 0, False, **_IN_RANGE)

    def with_vector(state: _State, index: Array | int, vector: Array) -> _State:
        image, rows = (
            operator.first(vector.reshape(shape)),
            jnp.stack([vector, turn(vector)][:kept]),
        )
        basis = lax.dynamic_update_slice_in_dim(state.basis, rows, kept * index, 0, **_IN_RANGE)
        images = lax.dynamic_update_index_in_dim(state.images, image, index, 0, **_IN_RANGE)
        return state._replace(basis=basis, images=images, current=vector, image=image)

    def step(index: Array, state: _State) -> _State:
        basis, current = state.basis, state.current
        product = operator.second(state.image).ravel() + draws(index)
        diagonal = product @ current
        # The three-term recurrence, then one sweep against the whole basis.
        remainder = product - diagonal * current - state.previous
        if on_cpu:
            remainder -= (basis @ remainder) @ basis
        else:
            along, across = (jnp.stack([remainder, turn(remainder)]) @ basis.T) @ basis
            remainder += turn(across) - along
        length = jnp.sqrt(remainder @ remainder)
        largest = jnp.maximum(state.largest, jnp.abs(diagonal))
        exhausted = (length <= breakdown * largest) | (index >= last)
        length = jnp.where(exhausted, 0, length)
        band = jnp.stack([diagonal, length])
        bands = lax.dynamic_update_index_in_dim(state.bands, band, index, 0, **_IN_RANGE)
        state = state._replace(bands=bands, previous=length * current, largest=largest)
        return with_vector(state, index + 1, remainder * jnp.where(exhausted, 0, 1 / length))

    first = start.ravel() * lax.rsqrt(jnp.vdot(start, start))
    image = operator.first(first.reshape(shape))
    rows = jnp.stack([first, turn(first)][:kept])
    initial = _State(
        basis=jnp.pad(rows, ((0, kept * (steps - 1)), (0, 0))),
        images=jnp.pad(image[None], ((0, steps - 1), (0, 0), (0, 0))),
        bands=jnp.zeros((steps, 2), dtype),
        current=first,
        image=image,
        previous=jnp.zeros_like(first),
        largest=jnp.zeros((), dtype),
    )
    end = last if on_cpu else steps - 1
    state = loops.fori_loop(0, end, step, initial)
    # The last vector has no successor, so it needs only the first half of the operator.
    corner = operator.quadratic_form(state.current.reshape(shape), state.image)
    diagonal = state.bands[:, 0].at[end].set(corner + jnp.sum(draws(end) * state.current))
    if noise is not None:
        # The draws along q carry half of the diagonal's variance; the spare draw adds the rest.
        diagonal += noise[:, 0]
    eye = functools.partial(jnp.eye, steps, dtype=dtype)
    lower = eye() * diagonal + eye(k=-1) * state.bands[:, 1]
    if on_cpu or count > _MOST_PAIRS_BY_SQUARING:
        values, columns = eigh(lower)
        values, weights = values[:count], row_major(columns[:, :count].T)
    else:
        values, weights = largest_by_squaring(lower + jnp.tril(lower, -1).T, count)
    # A solver's signs can flip with rounding, and a caller may start its next run from these.
    weights *= jnp.where(weights[:, :1] < 0, -1, 1)
    vectors = (weights @ state.basis[::kept]).reshape(-1, *shape)
    return RitzPairs(values, vectors, jnp.tensordot(weights[0], state.images, 1))


def largest_by_squaring(
    matrix: Float[Array, "size size"], count: int
) -> tuple[Float[Array, " count"], Float[Array, "count size"]]:
    """The largest eigenpairs of a small symmetric matrix, in loops of fixed length.

    A library's solver would make an accelerator wait for the host. Squaring a positive definite
    matrix about as often as a float has bits leaves only its leading eigenvector.
    """
    scaled = matrix / safe.magnitude(matrix)
    # Just above Gershgorin's bound on the eigenvalues, and positive for a matrix of zeros.
    shift = jnp.maximum(jnp.abs(scaled).sum(1).max(), 0.5) * 1.01
    positive = scaled + shift * jnp.eye(len(matrix), dtype=matrix.dtype)
    steps = jnp.finfo(matrix.dtype).nmant // _SQUARINGS_PER_SCALING

    def square(step: int, power: Array) -> Array:
        power /= jnp.trace(power)
        for _ in range(_SQUARINGS_PER_SCALING):
            # Spelled out, this is one kernel; a product would be padded to a whole tile.
            power = jnp.sum(power[:, :, None] * power, axis=1)
        return power

    def deflate(rest: Array, _: None) -> tuple[Array, Array]:
        projector = loops.fori_loop(0, steps, square, rest)
        vector = projector[jnp.diagonal(projector).argmax()]
        vector *= lax.rsqrt(jnp.sum(vector**2))
        outer = vector[:, None] * vector
        return rest - jnp.sum(rest * outer) * outer, vector

    vectors = loops.scan(deflate, positive, length=count)[1]
    return jnp.sum(vectors[:, :, None] * matrix * vectors[:, None], axis=(1, 2)), vectors
