"""Many small solves at once, from elementwise operations alone.

LAPACK spends more on each call than on a 4×4 problem, and a GPU's SVD loops over the batch.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex

from pcmc.core.numerics import loops, safe


@jax.jit
def solve_positive(
    matrix: Complex[Array, "size size *batch"], target: Complex[Array, "size columns *batch"]
) -> Complex[Array, "size columns *batch"]:
    """Solve Hermitian positive systems by Gauss-Jordan elimination, with the batch axes last.

    A pivot is kept above the rounding error of its diagonal entry, so none turns negative.
    Multiplying by `split.invert` is no substitute: with a signal 50 dB above the noise, that was
    2% off in single precision, and this 1e-7.
    """
    size = matrix.shape[0]
    rows = jnp.arange(size).reshape(size, *[1] * (matrix.ndim - 1))
    diagonal = jnp.moveaxis(jnp.diagonal(matrix).real, -1, 0)
    floor = lax.stop_gradient(4 * jnp.finfo(diagonal.dtype).eps * diagonal)

    def eliminate(index: Array | int, system: Array) -> Array:
        pivot = jnp.maximum(system[index, index].real, floor[index])
        row = safe.rescale(system[index], safe.divide(1.0, pivot))
        return jnp.where(rows == index, row, system - system[:, index, None] * row)

    system = jnp.concatenate([matrix, target], axis=1)
    return loops.fori_loop(0, size, eliminate, system, unroll=size <= 2)[:, size:]


@jax.jit
def pseudo_inverse(
    matrix: Complex[Array, "*batch rows columns"], cutoff: float = 1e-4
) -> Complex[Array, "*batch columns rows"]:
    """A† with a soft cut-off: each 1/s becomes s/(s² + c²), where c = cutoff·‖A‖_F.

    Gram-Schmidt on A stacked over c·I gives it without squaring the condition number.
    """
    if matrix.shape[-2] < matrix.shape[-1]:
        return _adjoint(pseudo_inverse(_adjoint(matrix), cutoff))
    unit = safe.magnitude(matrix, (-2, -1))
    matrix = safe.rescale(matrix, 1 / unit)
    rows, size = matrix.shape[-2:]
    length = safe.norm(matrix, (-2, -1))
    level = cutoff * jnp.where(length == 0, 1, length)
    identity = (level * jnp.eye(size, dtype=level.dtype)).astype(matrix.dtype)
    basis = _orthonormalise(jnp.concatenate([matrix, identity], axis=-2))
    product = jnp.sum(basis[..., rows:, None, :] * basis[..., None, :rows, :].conj(), axis=-1)
    return safe.rescale(product, 1 / level / unit)


def _orthonormalise(
    matrix: Complex[Array, "*batch rows size"],
) -> Complex[Array, "*batch rows size"]:
    columns = jnp.arange(matrix.shape[-1])

    def sweep(index: Array | int, matrix: Array) -> Array:
        column = lax.dynamic_index_in_dim(matrix, index, axis=-1)
        column = safe.rescale(column, lax.rsqrt(jnp.sum(safe.power(column), -2, keepdims=True)))
        overlap = jnp.sum(column.conj() * matrix, axis=-2, keepdims=True)
        return jnp.where(
            columns == index, column, matrix - jnp.where(columns > index, overlap, 0) * column
        )

    return loops.fori_loop(0, matrix.shape[-1], sweep, matrix)


def _adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-2, -1)
