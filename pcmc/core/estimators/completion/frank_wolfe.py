"""Algorithm 1: private matrix completion by Frank-Wolfe."""

import functools
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int, PRNGKeyArray

from pcmc.core.estimators.completion.ap_step import (
    ApState,
    Broadcast,
    DeferredEstimate,
    update_at_aps,
)
from pcmc.core.estimators.completion.leading_direction import Eigensolver, Solver, leading_direction
from pcmc.core.estimators.completion.rounds import group_length, run_rounds
from pcmc.core.estimators.completion.shared import Completion, Summarise, to_working_units
from pcmc.core.estimators.interface import Messages
from pcmc.core.numerics import planes, safe
from pcmc.core.numerics.checks import Scalar, checked, require, require_count
from pcmc.core.numerics.draws import keys_of_rounds
from pcmc.core.numerics.planes import Planes, Vector
from pcmc.core.numerics.ranges import COUNT, FINITE, NON_NEGATIVE, UNLIMITED
from pcmc.core.privacy.mechanism import Quantiser, clip_grams


@checked(
    radius=NON_NEGATIVE,
    iterations=COUNT,
    bound=UNLIMITED,
    noise_std=NON_NEGATIVE,
    step_sizes=FINITE,
)
def frank_wolfe(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    radius: Scalar,
    iterations: int,
    bound: Scalar,
    noise_std: Scalar,
    step_sizes: Float[Array, " iterations"] | None = None,
    eigensolver: Eigensolver = "lanczos",
    return_messages: bool = False,
) -> Any:
    """Complete the received matrix by Frank-Wolfe: Algorithm 1 of the paper (arXiv 2101.10703).

    In each round X ← (1 − η)·X − η·(radius/λ)·J v vᴴ, where J is the residual on the sampled
    entries, and λ² and v are the leading eigenpair of the noisy sum of the APs' JᴴJ.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        radius: A bound on the nuclear norm of X, in the units of y.
        iterations: T (static).
        bound: L, to which each AP shrinks its sampled part of X, in the units of y.
        noise_std: μ, each AP's noise deviation in each round, in the units of |y|².
        step_sizes: (iterations,), each from 0 to 1; default: the paper's 1, 1/T, …, 1/T.
        eigensolver: "lanczos", "exact", or "sampled", which is fastest but has no derivative.
        return_messages: True returns `(result, Messages)`. The uplink has the form "gram".

    Returns:
        X̂, shaped like y and in its units.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> x = pcmc.frank_wolfe(
        ...     jax.random.key(0), y, mask, radius=48**0.5, iterations=1, bound=9, noise_std=0
        ... )
        >>> np.allclose(x, y, atol=1e-4)
        True
    """
    steps = checked_schedule(iterations, step_sizes, eigensolver, return_messages)
    y, deviation, unit = to_working_units(y, mask, noise_std)
    result = complete(key, y, mask, radius / unit, bound / unit, deviation, steps, eigensolver)
    signal = safe.rescale(result.signal, unit)
    if not return_messages:
        return signal
    grams, broadcast = result.messages(keys_of_rounds(key, iterations), deviation)
    return signal, Messages(safe.rescale(grams, unit**2), safe.rescale(broadcast, unit))


def printed_step_sizes(iterations: int | Array, length: int) -> Float[Array, " length"]:
    return jnp.where(jnp.arange(length) == 0, 1.0, 1 / iterations)


def checked_schedule(
    iterations: int, step_sizes: Array | None, eigensolver: str, return_messages: bool
) -> Array:
    require_count("iterations", iterations)
    solvers = get_args(Eigensolver)
    require(eigensolver in solvers, f"`eigensolver` must be one of {solvers}, not {eigensolver!r}")
    require(
        not (return_messages and eigensolver == "sampled"),
        '`eigensolver="sampled"` never forms the messages; use "lanczos" with `return_messages`',
    )
    if step_sizes is None:
        return printed_step_sizes(iterations, iterations)
    require(len(step_sizes) == iterations, f"`step_sizes` must have {iterations} entries")
    return step_sizes


def corrected_singular_value(eigenvalue: Array, deviation: Array | None, slots: int) -> Array:
    """λ̃ = λ̂ + √μ·(M·τ_c)^¼, where `deviation` is √M·μ. A negative λ̂² counts as zero."""
    return safe.root(eigenvalue) + (0 if deviation is None else safe.root(deviation * slots**0.5))


class _FrankWolfeState(NamedTuple):
    local: ApState
    estimate: DeferredEstimate
    guess: Vector
    # With a first axis of rounds.
    broadcasts: Broadcast


@functools.partial(jax.jit, static_argnames=("solver", "pilot_slots", "quantiser"))
def complete(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    radius: Scalar,
    bound: Scalar,
    deviation: Array | None,
    step_sizes: Float[Array, " rounds"],
    solver: Solver,
    *,
    count: Int[Array, ""] | None = None,
    clip: Scalar | None = None,
    pilot_slots: int = 0,
    quantiser: Quantiser | None = None,
) -> Completion:
    """The rounds, on samples of moderate size. `deviation` is that of the summed noise.

    With a `clip`, each Gram matrix is cut to that norm. Both may have an entry for each round.
    """
    aps, _, slots = y.shape
    samples, dtype = planes.to_planes(y), y.real.dtype
    observed = planes.Observed.of(mask, dtype)
    reach, limit = jnp.asarray(radius, dtype), jnp.asarray(bound, dtype)

    step_sizes = step_sizes.astype(dtype)

    def one_round(state: _FrankWolfeState, index: Array, step_size: Array) -> _FrankWolfeState:
        # Each AP sends the Gram matrix of these rows, plus noise.
        sent = _sent_rows(state.local, aps, _in_round(clip, index))
        own_key, noise = jax.random.fold_in(key, index), _in_round(deviation, index)
        value, vector, guess, image = leading_direction(
            own_key, sent, noise, state.guess, solver, quantiser, rank=pilot_slots
        )
        broadcast = Broadcast(vector, corrected_singular_value(value, noise, slots))
        image = image if clip is None else None
        local, step = update_at_aps(
            state.local, samples, observed, broadcast, step_size, reach, limit, image
        )
        broadcasts = jax.tree.map(lambda xs, x: xs.at[index].set(x), state.broadcasts, broadcast)
        return _FrankWolfeState(local, state.estimate.after(step, index), guess, broadcasts)

    def after_group(state: _FrankWolfeState) -> _FrankWolfeState:
        return state._replace(estimate=state.estimate.formed())

    rounds = len(step_sizes)
    initial = _FrankWolfeState(
        ApState.at_start(samples, aps),
        DeferredEstimate.of(jnp.zeros_like(samples), group_length(step_sizes, count)),
        jnp.zeros((2, slots), dtype),
        Broadcast(jnp.zeros((rounds, 2, slots), dtype), jnp.zeros(rounds, dtype)),
    )
    final = run_rounds(one_round, initial, step_sizes, count, after_group)
    replay = jax.tree_util.Partial(
        functools.partial(_replay, aps=aps),
        clip=clip,
        samples=samples,
        observed=observed,
        broadcasts=final.broadcasts,
        step_sizes=step_sizes,
        count=count,
        radius=reach,
        bound=limit,
    )
    vectors = final.broadcasts.vector
    if count is not None:
        vectors = jnp.where(jnp.arange(rounds)[:, None, None] < count, vectors, 0)
    pilot_rows = planes.summed_outer(vectors[..., :pilot_slots], vectors)
    signal = planes.from_planes(final.estimate.matrix, aps)
    heard = vectors * final.broadcasts.singular_value[:, None, None]
    broadcast = jax.lax.complex(heard[:, 0], heard[:, 1])
    return Completion(signal, planes.to_complex(pilot_rows).T, replay, broadcast)


def _in_round(values: Any, index: Array) -> Any:
    return values[index] if getattr(values, "ndim", 0) else values


def _sent_rows(local: ApState, aps: int, clip: Scalar | None) -> Planes:
    return local.residual if clip is None else clip_grams(local.residual, aps, clip)


def _replay(
    summarise: Summarise,
    kept: int = 2,
    *,
    aps: int,
    clip: Scalar | None,
    samples: Planes,
    observed: planes.Observed,
    broadcasts: Broadcast,
    step_sizes: Array,
    count: Array | None,
    radius: Array,
    bound: Array,
) -> Any:
    """Summarise the APs' messages by repeating their side of the rounds, which is the cheap one."""

    def one_round(state: tuple[ApState, Any], index: Array, step_size: Array) -> Any:
        (local, totals), live = state, 1 if count is None else index < count
        sent = _sent_rows(local, aps, _in_round(clip, index))
        totals = jax.tree.map(
            lambda total, new: total.at[jnp.minimum(index, kept - 1)].add(live * new),
            totals,
            summarise(sent),
        )
        broadcast = jax.tree.map(lambda x: x[index], broadcasts)
        local, _ = update_at_aps(local, samples, observed, broadcast, step_size, radius, bound)
        return local, totals

    shapes = jax.eval_shape(summarise, samples)
    totals = jax.tree.map(lambda x: jnp.zeros((kept, *x.shape), x.dtype), shapes)
    return run_rounds(one_round, (ApState.at_start(samples, aps), totals), step_sizes, count)[1]
