"""Algorithms 1 and 2 with each AP's message scaled locally, so that sensitivity needs no L."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray, Real

from pcmc.core.estimators.completion import frank_wolfe, svd
from pcmc.core.estimators.completion.leading_direction import Eigensolver, Solver
from pcmc.core.estimators.completion.shared import Completion
from pcmc.core.numerics import planes, safe
from pcmc.core.numerics.checks import Scalar, checked, require_count, require_per_round
from pcmc.core.numerics.draws import keys_of_rounds
from pcmc.core.numerics.planes import Planes
from pcmc.core.numerics.ranges import COUNT, FINITE, NON_NEGATIVE, POSITIVE
from pcmc.core.privacy.mechanism import clip_grams

# ‖Y_m‖_F over N_a^¼, the norm at which every Gram matrix just reaches the clip. Well above 1,
# the residuals keep filling their messages as they shrink.
_SCALED_NORM = 3.0


@checked(
    radius=NON_NEGATIVE, iterations=COUNT, noise_std=NON_NEGATIVE, step_sizes=FINITE, clip=POSITIVE
)
def frank_wolfe_tight(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    radius: Scalar,
    iterations: int,
    noise_std: Real[Array, "*rounds_of_noise"] | float,
    step_sizes: Float[Array, " iterations"] | None = None,
    eigensolver: Eigensolver = "lanczos",
    clip: Real[Array, "*rounds_of_clip"] | float = 1.0,
    return_messages: bool = False,
) -> Any:
    """`frank_wolfe` on samples that each AP has scaled to ‖Y_m‖_F = 3·N_a^¼.

    Every message is clipped, so a round has sensitivity √2·clip. Unequal rounds compose to one
    release with unit noise and sensitivity √(Σ 2·clip²/noise_std²).

    Args:
        key: One random key, as from `jax.random.key(0)`.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        radius: A bound on the nuclear norm of the scaled X; it has no units.
        iterations: T (static).
        noise_std: Each AP's noise deviation, without units: a number, or one for each round.
        step_sizes: (iterations,), each from 0 to 1; default: the paper's 1, 1/T, …, 1/T.
        eigensolver: "lanczos", "exact", or "sampled", which is fastest but has no derivative.
        clip: The Frobenius norm to which a message is cut: a number, or one for each round.
        return_messages: True returns `(result, Messages)`. The uplink has the form "gram".

    Returns:
        X̂, shaped like y and in its units. An AP with a non-finite sample sends noise alone, and
        only its own rows are not finite.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> x = pcmc.frank_wolfe_tight(
        ...     jax.random.key(0), y, mask, radius=9, iterations=1, noise_std=0
        ... )
        >>> np.allclose(x, y, atol=1e-4)
        True
    """
    steps = frank_wolfe.checked_schedule(iterations, step_sizes, eigensolver, return_messages)
    require_per_round("noise_std", noise_std, iterations)
    require_per_round("clip", clip, iterations)
    deviation, clip = (jnp.asarray(x, y.real.dtype) for x in (len(y) ** 0.5 * noise_std, clip))
    result = complete_frank_wolfe(key, y, mask, radius, deviation, steps, eigensolver, clip)
    if not return_messages:
        return result.signal
    return result.signal, result.messages(keys_of_rounds(key, iterations), deviation)


@checked(rank=COUNT, noise_std=NON_NEGATIVE)
def svd_tight(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    rank: int,
    noise_std: Scalar,
    return_messages: bool = False,
) -> Any:
    """`svd_completion` with each AP sending W = YᴴY/‖YᴴY‖_F, which has sensitivity √2.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        rank: The number of users (static).
        noise_std: Each AP's noise deviation; it has no units.
        return_messages: True returns `(result, Messages)`. The uplink has the form "gram".

    Returns:
        X̂, shaped like y and in its units. An AP with a non-finite sample sends noise alone, and
        only its own rows are not finite.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> x = pcmc.svd_tight(jax.random.key(0), y, mask, rank=1, noise_std=0.001)
        >>> np.allclose(x, y, atol=0.01)
        True
    """
    require_count("rank", rank, most=y.shape[-1])
    trimmed, share = svd.trim(y, mask)
    deviation = jnp.asarray(len(y) ** 0.5 * noise_std, y.real.dtype)
    result = svd.complete(key, trimmed, share, unit_gram_rows(trimmed), deviation, rank)
    if not return_messages:
        return result.signal
    return result.signal, result.messages(key[None], deviation)


def tight_radius_bound(aps: int, antennas: int, rf_chains: int, users: int) -> float:
    """The paper's bound, K·‖X‖_F, for locally scaled samples."""
    return float(_SCALED_NORM * users * (aps * antennas**1.5 / rf_chains) ** 0.5)


def _public_norm(y: Array) -> float:
    return float(_SCALED_NORM * y.shape[1] ** 0.25)


def scale_locally(y: Complex[Array, "aps antennas slots"]) -> tuple[Array, Float[Array, "aps 1 1"]]:
    """Each AP's samples at one public norm, and the factor that undoes it.

    An AP with a NaN or an infinity abstains: it sends noise alone, and its factor is NaN.
    """
    sound = jnp.isfinite(y).all((1, 2), keepdims=True)
    y = jnp.where(sound, y, 0)
    unit = safe.magnitude(y, (1, 2))
    y = safe.rescale(y, 1 / unit)
    length = safe.norm(y, (1, 2)) / _public_norm(y)
    return safe.rescale(y, safe.divide(1.0, length)), jnp.where(sound, length * unit, jnp.nan)


def unit_gram_rows(y: Complex[Array, "aps antennas slots"]) -> Planes:
    """Rows whose Gram matrix has norm 1 at every AP, or 0 at a silent one."""
    return clip_grams(planes.to_planes(scale_locally(y)[0]), len(y))


def complete_frank_wolfe(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    radius: Scalar,
    deviation: Array,
    step_sizes: Float[Array, " rounds"],
    solver: Solver,
    clip: Scalar = 1.0,
    **options: Any,
) -> Completion:
    """`frank_wolfe.complete` on locally scaled samples, with clipped messages."""
    scaled, undo = scale_locally(jnp.where(mask, y, 0))
    bound = _public_norm(y)
    result = frank_wolfe.complete(
        key,
        scaled,
        mask,
        radius,
        bound,
        deviation,
        step_sizes,
        solver,
        clip=clip,
        **options,
    )
    return result._replace(signal=safe.rescale(result.signal, undo))
