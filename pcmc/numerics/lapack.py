"""The LAPACK routines in the hot path."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from pcmc.numerics import safe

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
    vectors, values = lax.platform_dependent(lax.stop_gradient(lower), cpu=in_turn, default=_eigh)
    return values[::-1], vectors[:, ::-1]


def for_each(function: Callable[..., Any], *batches: Array) -> Any:
    """One batched call on an accelerator; in turn on a CPU, where a batch can deadlock."""
    return lax.platform_dependent(
        batches,
        cpu=lambda batches: lax.map(lambda one: function(*one), batches),
        default=lambda batches: jax.vmap(function)(*batches),
    )


def cholesky(matrix: Inexact[Array, "size size"]) -> Inexact[Array, "size size"]:
    """The diagonal is raised by its own rounding error, so that no pivot turns negative."""
    identity = jnp.eye(len(matrix), dtype=matrix.real.dtype)
    raised = safe.rescale(matrix, 1 + 8 * jnp.finfo(matrix.dtype).eps * identity)
    return lax.linalg.cholesky(raised, symmetrize_input=False)


def solve_hermitian(
    matrices: Inexact[Array, "batch size size"], targets: Inexact[Array, "batch size columns"]
) -> Inexact[Array, "batch size columns"]:
    """The matrices must be positive definite."""

    def solve(matrix: Array, target: Array) -> Array:
        return jax.scipy.linalg.cho_solve((cholesky(matrix), True), target)

    return for_each(solve, matrices, targets)
