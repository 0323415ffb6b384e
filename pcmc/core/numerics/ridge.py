"""Regularised least squares without forming a Gram matrix, which would halve the digits.

The normal equations fail once the SNR passes 1/eps, 69 dB in single precision. These hold to
about twice that.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.platforms import by_platform

_UNROLLED_UP_TO = 2
_LAPACK_FROM = 64


def orthonormalise(
    vectors: Complex[Array, "count length *batch"], sweeps: int
) -> Complex[Array, "count length *batch"]:
    """Modified Gram-Schmidt on the first `sweeps` vectors; the others keep what is left of them."""
    place = jnp.arange(len(vectors)).reshape(-1, *[1] * (vectors.ndim - 1))

    def sweep(index: Array | int, vectors: Array) -> Array:
        unit = safe.rescale(vectors[index], lax.rsqrt(jnp.sum(safe.power(vectors[index]), 0)))
        overlap = jnp.sum(unit.conj() * vectors, axis=1, keepdims=True)
        return jnp.where(
            place == index, unit, vectors - jnp.where(place > index, overlap, 0) * unit
        )

    return loops.fori_loop(0, sweeps, sweep, vectors, unroll=sweeps <= _UNROLLED_UP_TO)


def _with_level(vectors: Array, level: Array) -> Array:
    count, _, *batch = vectors.shape
    identity = jnp.eye(count, dtype=level.dtype).reshape(count, count, *[1] * len(batch))
    return jnp.concatenate([vectors, jnp.broadcast_to(identity * level, (count, count, *batch))], 1)


@jax.jit
def whitening(
    rows: Complex[Array, "rows columns *batch"], level: Float[Array, "*#batch"]
) -> Complex[Array, "rows rows *batch"]:
    """A lower triangular W with WᴴW = (F Fᴴ + level²·I)⁻¹. `level` must be positive."""
    basis = orthonormalise(_with_level(rows, level), len(rows))
    return safe.rescale(basis[:, rows.shape[1] :], 1 / level)


@jax.jit
def ridge(
    matrix: Complex[Array, "rows columns *batch"],
    target: Complex[Array, "rows *batch"],
    level: Float[Array, "*#batch"],
) -> Complex[Array, "columns *batch"]:
    """The x that minimises ‖target − matrix·x‖² + level²·‖x‖². `level` must be positive."""
    rows, columns = matrix.shape[:2]
    zeros = jnp.zeros_like(matrix[0])
    if rows < columns:
        # The shorter side makes fewer sweeps.
        vectors, last = _with_level(matrix.conj(), level), jnp.concatenate([zeros, target])
        left = orthonormalise(jnp.concatenate([vectors, last[None]]), rows)[-1, :columns]
    else:
        vectors, last = _with_level(matrix.swapaxes(0, 1), level), jnp.concatenate([target, zeros])
        left = orthonormalise(jnp.concatenate([vectors, last[None]]), columns)[-1, rows:]
    return safe.rescale(left, -1 / level)


def large_ridge(
    matrix: Complex[Array, "rows columns batch"],
    target: Complex[Array, "rows batch"],
    level: Float[Array, " batch"],
) -> Complex[Array, "columns batch"]:
    """`ridge` for problems that may be large, which a CPU then gives to LAPACK in turn.

    Each of `ridge`'s sweeps reads the whole batch, which at 160 columns is five times as slow.
    """
    if min(matrix.shape[:2]) < _LAPACK_FROM:
        return ridge(matrix, target, level)

    def by_qr(problem: tuple[Array, Array, Array]) -> Array:
        matrix, target, level = problem
        identity = jnp.eye(matrix.shape[1], dtype=level.dtype)
        q, r = jnp.linalg.qr(jnp.concatenate([matrix, level * identity]))
        return jax.scipy.linalg.solve_triangular(r, target @ q[: len(target)].conj())

    def in_turn(matrix: Array, target: Array, level: Array) -> Array:
        return lax.map(by_qr, (matrix.transpose(2, 0, 1), target.T, level)).T

    return by_platform(matrix, target, level, cpu=in_turn, default=ridge)


def hermitian_root(
    matrix: Complex[Array, "size size *batch"],
) -> Complex[Array, "size size *batch"]:
    """A lower triangular A with A Aᴴ = matrix, which may be singular, to rounding."""
    size = len(matrix)
    place = jnp.arange(size).reshape(-1, *[1] * (matrix.ndim - 2))
    floor = jnp.finfo(matrix.dtype).eps * lax.stop_gradient(jnp.trace(matrix).real) / size

    def step(rest: Array, index: Array) -> tuple[Array, Array]:
        pivot = rest[index, index].real
        scale = safe.divide(1.0, safe.root(jnp.where(pivot > floor, pivot, 0)))
        column = safe.rescale(jnp.where(place >= index, rest[:, index], 0), scale)
        return rest - column[:, None] * column.conj(), column

    return loops.scan(step, matrix, jnp.arange(size))[1].swapaxes(0, 1)
