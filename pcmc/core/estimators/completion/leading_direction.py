"""The central processor's part of a Frank-Wolfe round: the leading eigenpair of the noisy sum."""

import functools
import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.core.numerics.derivatives import refuse_derivative
from pcmc.core.numerics.draws import standard_normal
from pcmc.core.numerics.eigen import attach_derivative, full_spectrum
from pcmc.core.numerics.lanczos import Operator, RitzPairs, ritz_pairs
from pcmc.core.numerics.planes import Planes, Vector, apply, packed_gram, unpack
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.xla_barriers import largest_in_batch
from pcmc.core.privacy.mechanism import Quantiser, release_gram

Eigensolver = Literal["lanczos", "exact", "sampled"]
# `damped` is `lanczos` with a biased derivative, for the tuner alone: near-ties make the true
# one so erratic over many rounds that descent fails. The share is chosen on drawn layouts.
Solver = Eigensolver | Literal["damped"]
_DAMPING = 0.4
EIGENPAIR = "eigenpair"
# Double precision runs to convergence, so that its gradients match finite differences.
_LANCZOS_STEPS = {"float32": 20, "float64": 64}
# The random share of a start's power. Without fresh noise the matrix hardly changes between
# rounds, so the last round's vector is kept nearly pure.
_RANDOM_SHARE, _QUIET_RANDOM_SHARE = 0.1, 1e-3
# A higher rank needs all the steps.
QUIET_UP_TO_RANK = 16
_NO_DERIVATIVE = (
    'Frank-Wolfe has no derivative with eigensolver="sampled", which never forms the noisy matrix; '
    'set eigensolver="lanczos"'
)


class LeadingDirection(NamedTuple):
    value: Float[Array, ""]
    vector: Vector
    runner_up: Vector
    # J v, if the solver came by it.
    image: Float[Array, "2 rows"] | None = None


def leading_direction(
    key: PRNGKeyArray,
    rows: Planes,
    deviation: Array | None,
    guess: Vector,
    solver: Solver,
    quantiser: Quantiser | None = None,
    rank: int = 0,
) -> LeadingDirection:
    """The top eigenpair of JᴴJ + G, and the next eigenvector as the next round's `guess`.

    `exact` and `lanczos` form the noisy matrix and are differentiable. `sampled` draws only the
    part of G that Lanczos touches: the same distribution, for less work, with no derivative.
    `deviation=None` skips the draws. Quantised messages need the whole matrix. Given a bound on
    the signal's `rank`, `sampled` takes fewer steps where the deviation is zero.
    """
    slots = rows.shape[1]
    if solver == "sampled" and quantiser is None:
        rows, deviation = refuse_derivative((rows, deviation), _NO_DERIVATIVE)
        return _sampled(key, rows, deviation, guess, rank)
    released = (
        packed_gram(rows) if deviation is None else release_gram(key, rows, deviation, quantiser)
    )
    frozen = lax.stop_gradient(released)
    steps = min(_LANCZOS_STEPS[rows.dtype.name], slots)
    if solver == "exact":
        values, columns = full_spectrum(frozen)
        vectors = jnp.stack([columns.real.T, columns.imag.T], axis=1)[:2]
    else:
        start = _start(guess, standard_normal(jax.random.fold_in(key, 1), guess.shape, rows.dtype))
        values, vectors, _ = ritz_pairs(Operator.of(unpack(frozen)), start, steps, 2)
    # Named so that the backward pass keeps these and does not solve again.
    value, vectors = checkpoint_name((values[0], vectors), EIGENPAIR)
    damping = _DAMPING if solver == "damped" else 0.0
    value, vector = attach_derivative(released, value, vectors[0], steps, damping)
    return LeadingDirection(value, vector, vectors[-1])


def _start(guess: Vector, draw: Vector, share: Array | float = _RANDOM_SHARE) -> Vector:
    """The random part keeps the start from being orthogonal to the answer."""
    return lax.stop_gradient(guess) + draw * (share / draw.size) ** 0.5


def lanczos_steps(slots: int, rank: int = 0) -> int:
    """Those of a round of `sampled`. With a `rank`, those of a round that has no noise."""
    # Eigenvalues crowd the edge of a larger matrix, and take more steps to tell apart.
    steps = min(10 + slots // 128, slots)
    if not 0 < rank <= QUIET_UP_TO_RANK:
        return steps
    # Enough for the signal's eigenvalues, which Frank-Wolfe draws level; in a short block the
    # noise's are near them too. This keeps the NMSE within 1% on drawn layouts.
    return min(steps, max(math.ceil((5 * rank) ** 0.5), 5 if slots > 64 else 7))


def _sampled(
    key: PRNGKeyArray, rows: Planes, deviation: Array | None, guess: Vector, rank: int
) -> LeadingDirection:
    steps, quiet_steps = lanczos_steps(rows.shape[1]), lanczos_steps(rows.shape[1], rank)
    shape = (1 if deviation is None else steps + 1, guess.size + 1)
    # The first round has no guess.
    is_quiet = (0 < rank <= QUIET_UP_TO_RANK) & guess.any() & (deviation is None or deviation == 0)
    # A batch is quiet only if all of it is, so that no realization loses its fresh noise.
    is_quiet = ~largest_in_batch(~is_quiet)
    fixed = np.random.RandomState(0).standard_normal(shape[1]).astype(rows.dtype)

    def fresh() -> Array:
        return standard_normal(key, shape, rows.dtype)

    # At a conditional, an accelerator waits for the host.
    draws = by_platform(
        cpu=lambda: lax.cond(is_quiet, lambda: jnp.broadcast_to(fixed, shape), fresh),
        default=lambda: jnp.where(is_quiet, fixed, fresh()),
    )
    share = jnp.where(is_quiet, _QUIET_RANDOM_SHARE, _RANDOM_SHARE).astype(rows.dtype)
    solve = functools.partial(
        ritz_pairs,
        start=_start(guess, draws[0, 1:].reshape(guess.shape), share),
        steps=steps,
        count=2,
        noise=None if deviation is None else deviation * 0.5**0.5 * draws[1:],
        taken=jnp.where(is_quiet, quiet_steps, steps),
    )

    def with_gram_matrix() -> RitzPairs:
        pairs = solve(Operator.of(unpack(packed_gram(rows))))
        return pairs._replace(image=apply(rows, pairs.vectors[0]))

    # J stays in a CPU's cache, where a few passes over it cost less than its Gram matrix.
    pairs = by_platform(cpu=lambda: solve(Operator.gram(rows)), default=with_gram_matrix)
    return LeadingDirection(pairs.values[0], pairs.vectors[0], pairs.vectors[-1], pairs.image)
