"""The one LAPACK routine in the hot path."""

import functools

import jax
from jax import lax
from jaxtyping import Array, Float, Inexact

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
