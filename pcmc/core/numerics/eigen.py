"""Leading eigenpairs and subspaces of packed Hermitian matrices, with their derivative rules.

The rules divide only by gaps between wanted and unwanted eigenvalues, and damp those, so a tie
anywhere in the spectrum leaves the gradient finite. They may be traced after their function has
returned, so they set the precision of their own products.

A second derivative differentiates a rule, so the vectors inside it must follow the matrix too.
Each rule therefore first applies itself to the matrix's `variation`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.derivatives import variation
from pcmc.core.numerics.lanczos import Operator, ritz_pairs
from pcmc.core.numerics.lapack import eigh
from pcmc.core.numerics.planes import Packed, Vector, apply, times_i, to_complex, unpack


def full_spectrum(packed: Packed) -> tuple[Float[Array, " slots"], Complex[Array, "slots slots"]]:
    """All eigenvalues, largest first, and eigenvectors in columns."""
    return eigh(to_complex(unpack(packed)).T)


@functools.partial(jax.custom_jvp, nondiff_argnums=(3, 4))
def attach_derivative(
    packed: Packed, value: Array, vector: Vector, steps: int, damping: float
) -> tuple[Array, Vector]:
    """Make a leading eigenpair, however it was found, differentiable in the matrix.

    `damping` widens every gap by that share of the eigenvalue; zero gives the true derivative.
    """
    return value, vector


@attach_derivative.defjvp
@jax.default_matmul_precision("highest")
def _eigenpair_tangent(
    steps: int, damping: float, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Vector], tuple[Array, Vector]]:
    packed, value, vector = primals
    # A damped derivative is biased, and is not worth a second one.
    if not damping:
        frozen = lax.stop_gradient((packed, value, vector))
        d_value, turn = _eigenpair_change(frozen, variation(packed), steps, damping)
        value, vector = value + d_value, vector + turn
    return (value, vector), _eigenpair_change((packed, value, vector), tangents[0], steps, damping)


def _eigenpair_change(
    primals: tuple[Packed, Array, Vector], tangent: Packed, steps: int, damping: float
) -> tuple[Array, Vector]:
    packed, value, vector = primals
    matrix = unpack(packed)

    def deflate(x: Vector) -> Vector:
        turned = times_i(vector)
        return x - jnp.sum(x * vector) * vector - jnp.sum(x * turned) * turned

    # A gap below the eigenpair's own residual is not resolved, and is not divided by.
    unresolved = safe.norm(apply(matrix, vector) - value * vector)
    shift = value + lax.stop_gradient(unresolved + _tie_width(value) + damping * jnp.abs(value))

    def shifted(x: Vector) -> Vector:
        return deflate(shift * x - apply(matrix, x))

    change = apply(unpack(tangent), vector)
    solve = functools.partial(_conjugate_gradients, steps=steps, project=deflate)
    turn = lax.custom_linear_solve(shifted, deflate(change), solve, symmetric=True)
    # `turn` is deflated already, but a second derivative must see that it follows the vector.
    return jnp.sum(change * vector), deflate(turn)


def _tie_width(largest: Array) -> Array:
    return jnp.finfo(largest.dtype).eps ** (2 / 3) * jnp.abs(largest)


def _conjugate_gradients(
    operator: Callable[[Vector], Vector],
    target: Vector,
    steps: int,
    project: Callable[[Vector], Vector],
) -> Vector:
    """Unlike JAX's own `cg`, this stops at non-positive curvature, which a zero matrix has."""
    unit = safe.magnitude(target)
    target = target / unit
    floor = jnp.sum((4 * jnp.finfo(target.dtype).eps * target) ** 2)
    # One projection leaves the rounding error of what it removed, which may be most of the target.
    target = project(project(target))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, direction, error, taken = state
        image = operator(direction)
        curvature = jnp.sum(direction * image)
        active = (curvature > 0) & (error > floor)
        length = jnp.where(active, safe.divide(error, curvature), 0)
        # Rounding that leaves the subspace cannot be reduced, and would make the steps diverge.
        residual = project(residual - length * image)
        new_error = jnp.where(active, jnp.sum(residual**2), 0)
        following = residual + safe.divide(new_error, error) * direction
        return solution + length * direction, residual, following, new_error, taken + 1

    def is_unfinished(state: tuple[Array, ...]) -> Array:
        *_, error, taken = state
        return (error != 0) & (taken < steps)

    error, taken = jnp.sum(target**2), jnp.zeros((), int)
    initial: tuple[Array, ...] = (jnp.zeros_like(target), target, target, error, taken)
    # It ends early, so that the zero target of a `variation` takes no step.
    return loops.while_loop(is_unfinished, step, initial)[0] * unit


@functools.partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def leading_subspace(
    packed: Packed, start: Vector, rank: int, steps: int | None
) -> Complex[Array, "slots rank"]:
    """An orthonormal basis V of the leading subspace, by Lanczos or (`steps=None`) exactly.

    The derivative is that of the subspace, so it is right for any function of V Vᴴ.
    """
    if steps is None:
        return full_spectrum(packed)[1][:, :rank]
    vectors = ritz_pairs(Operator.of(unpack(packed)), start, steps, rank).vectors
    return lax.complex(vectors[:, 0], vectors[:, 1]).T


@leading_subspace.defjvp
@jax.default_matmul_precision("highest")
def _subspace_tangent(
    rank: int, steps: int | None, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    packed, start = lax.stop_gradient(primals)
    values, vectors = full_spectrum(packed)
    inside = vectors[:, :rank]
    basis = None if steps is None else leading_subspace(packed, start, rank, steps)
    d_inside = _subspace_change(packed, values, vectors, inside, variation(primals[0]))
    turn = _subspace_change(primals[0], values, vectors, inside + d_inside, tangents[0])
    if basis is None:
        return inside + d_inside, turn
    rotation = inside.conj().T @ basis
    return basis + d_inside @ rotation, turn @ rotation


def _subspace_change(
    packed: Packed, values: Array, vectors: Array, inside: Array, tangent: Packed
) -> Array:
    """The turn X of the basis V solves X·VᴴAV − A·X = dA·V outside the subspace."""
    rank = inside.shape[1]
    outside = vectors[:, rank:]
    matrix, change = (to_complex(unpack(x)).T for x in (packed, tangent))
    unit = safe.magnitude(values)
    gaps = (values[:rank] - values[rank:, None]) / unit
    width = 8 * jnp.finfo(values.dtype).eps

    def deflate(x: Array) -> Array:
        return x - inside @ (inside.conj().T @ x)

    def shifted(x: Array) -> Array:
        return deflate(x @ (inside.conj().T @ matrix @ inside) - matrix @ x)

    def solve(_: Any, target: Array) -> Array:
        return outside @ safe.rescale(outside.conj().T @ target, gaps / (gaps**2 + width**2) / unit)

    def solve_transposed(_: Any, target: Array) -> Array:
        return solve(_, target.conj()).conj()

    target = deflate(change @ inside)
    return deflate(lax.custom_linear_solve(shifted, target, solve, solve_transposed))
