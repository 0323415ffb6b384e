"""The LAPACK routines in the hot path."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from pcmc.core.numerics import safe
from pcmc.core.numerics.platforms import by_platform

# From this size on, LAPACK solves a batch in turn faster than elementwise operations do at once.
LARGE = 33
_eigh = functools.partial(lax.linalg.eigh, lower=True, symmetrize_input=False)


@jax.jit
def eigh(
    lower: Inexact[Array, "size size"],
) -> tuple[Float[Array, " size"], Inexact[Array, "size size"]]:
    """Eigenvalues, largest first, and eigenvectors in columns. Not differentiable.

    Under `vmap` a CPU takes the matrices in turn: with one device per core, JAX 0.10 to 0.11
    can deadlock on a batch of them.
    """
    in_turn = jax.custom_batching.sequential_vmap(lambda matrix: _eigh(matrix))
    vectors, values = by_platform(lax.stop_gradient(lower), cpu=in_turn, default=_eigh)
    return values[::-1], vectors[:, ::-1]


def for_each(function: Callable[..., Any], *batches: Any) -> Any:
    """One batched call on an accelerator; in turn on a CPU, where a batch can deadlock."""
    return by_platform(
        batches,
        cpu=lambda batches: lax.map(lambda one: function(*one), batches),
        default=lambda batches: jax.vmap(function)(*batches),
    )


def cholesky(matrix: Inexact[Array, "size size"]) -> Inexact[Array, "size size"]:
    return lax.linalg.cholesky(_raised(matrix), symmetrize_input=False)


def _raised(matrix: Array) -> Array:
    """The diagonal is raised by its own rounding error, so that no pivot turns negative."""
    identity = jnp.eye(matrix.shape[-1], dtype=matrix.real.dtype)
    return safe.rescale(matrix, 1 + 8 * jnp.finfo(matrix.dtype).eps * identity)


def solve_hermitian(
    matrices: Inexact[Array, "batch size size"], targets: Inexact[Array, "batch size columns"]
) -> Inexact[Array, "batch size columns"]:
    """The matrices must be positive definite."""

    def solve(conjugate: Array, target: Array) -> Array:
        # LAPACK reads by columns, so a transpose is the form that it needs no copy of.
        factor = lax.linalg.cholesky(conjugate.T, symmetrize_input=False)
        return jax.scipy.linalg.cho_solve((factor, True), target)

    return for_each(solve, _raised(matrices).conj(), targets)


def solve_large(
    matrices: Inexact[Array, "batch size size"], targets: Inexact[Array, "batch size columns"]
) -> Inexact[Array, "batch size columns"]:
    """By LU, since the raised diagonal that Cholesky's method needs would hide a weak ridge."""
    return for_each(jnp.linalg.solve, matrices, targets)


def solve_ridge_column(
    matrix: Inexact[Array, "rows columns"], whitened: Inexact[Array, "rows columns"], column: Array
) -> Inexact[Array, " rows"]:
    """(Z + A·Aᴴ)⁻¹ times one column of A, given Z⁻¹A. Woodbury's identity spares forming Z."""
    identity = jnp.eye(matrix.shape[1], dtype=matrix.dtype)
    factor = cholesky(matrix.conj().T @ whitened + identity)
    return whitened @ jax.scipy.linalg.cho_solve((factor, True), identity[column])
