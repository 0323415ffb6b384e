"""Many tiny complex products as elementwise loops over real arrays.

XLA vectorises these: 4,000 products of size 4 take two thirds of the time of `planes`. Large
matrices belong there, since a 400 × 100 Gram matrix would take 200 times as long here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.xla_barriers import materialise, row_major

_SPELLED_OUT_UP_TO = 8


class Split(NamedTuple):
    real: Array
    imag: Array

    @classmethod
    def of(cls, values: Array) -> "Split":
        return cls(row_major(values.real), row_major(values.imag))

    def joined(self) -> Array:
        return lax.complex(self.real, self.imag)

    def map(self, function: Callable[[Array], Array]) -> "Split":
        return Split(function(self.real), function(self.imag))

    def at(self, *index: Any) -> "Split":
        return self.map(lambda x: x[index])

    def scaled(self, factor: Array) -> "Split":
        return self.map(lambda x: x * factor)

    def conj(self) -> "Split":
        return Split(self.real, -self.imag)


def dot(left: Array, right: Array) -> Array:
    """The sum of products over the first axis; the others broadcast."""
    if len(left) > _SPELLED_OUT_UP_TO:
        return jnp.sum(left * right, axis=0)
    return sum((left[n] * right[n] for n in range(1, len(left))), left[0] * right[0])


def inner(left: Split, right: Split) -> Split:
    """Σ conj(left)·right over the first axis."""
    return Split(
        dot(left.real, right.real) + dot(left.imag, right.imag),
        dot(left.real, right.imag) - dot(left.imag, right.real),
    )


def apply_hermitian(matrix: Split, vectors: Split) -> Split:
    """(size, size, …) times (size, …), with the later axes broadcast."""
    return materialise(inner(matrix, vectors.at(slice(None), None)))


def adjoint_times(left: Split, right: Split) -> Split:
    """leftᴴ @ right, with all axes but the last as the inner one."""
    (a, b), (c, d) = jax.tree.map(lambda x: x.reshape(-1, x.shape[-1]), (left, right))
    return Split(a.T @ c + b.T @ d, a.T @ d - b.T @ c)


def invert(matrix: Split) -> Split:
    """The inverses of Hermitian matrices of at least the identity; the batch is last.

    It eliminates in place, so a whole inverse takes a third to three quarters of the time of
    `solve_positive` (sizes 4 to 25). For a single system use that, which keeps more digits.
    """
    size = len(matrix.real)
    place = jnp.arange(size).reshape(-1, *[1] * (matrix.real.ndim - 2))

    def eliminate(index: Array, matrix: Split) -> Split:
        real, imag = matrix
        here, inverse = place == index, 1 / safe.at_least(real[index, index], 1)
        row = (jnp.where(here, 1, real[index]) * inverse, jnp.where(here, 0, imag[index]) * inverse)
        column = (real[:, index, None], imag[:, index, None])
        real = jnp.where(here, 0, real) - column[0] * row[0] + column[1] * row[1]
        imag = jnp.where(here, 0, imag) - column[0] * row[1] - column[1] * row[0]
        return Split(jnp.where(here[:, None], row[0], real), jnp.where(here[:, None], row[1], imag))

    return loops.fori_loop(0, size, eliminate, matrix)
