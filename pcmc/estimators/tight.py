"""Algorithms 1 and 2 with each AP's message scaled locally, so that sensitivity needs no L."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.estimators import frank_wolfe, svd
from pcmc.estimators.completion import Completion
from pcmc.estimators.leading_direction import Eigensolver
from pcmc.numerics import planes, safe
from pcmc.numerics.checks import Scalar, checked, require_count, require_non_negative
from pcmc.numerics.planes import Planes
from pcmc.privacy.mechanism import clip_grams

# ‖Y_m‖_F over N_a^¼, the norm at which every Gram matrix just reaches the clip. Well above 1,
# the residuals keep filling their messages as they shrink.
_DRIVE = 3.0


@checked
def frank_wolfe_tight(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    radius: Scalar,
    iterations: int,
    noise_std: Scalar,
    step_sizes: Float[Array, " iterations"] | None = None,
    eigensolver: Eigensolver = "lanczos",
) -> Complex[Array, "aps antennas slots"]:
    """X̂ by Algorithm 1 on samples that each AP has scaled to ‖Y_m‖_F = 3·N_a^¼.

    Every message is clipped to Frobenius norm 1, so each round has sensitivity √2. `radius`
    and each AP's `noise_std` are in these scaled units; X̂ is in the units of `y`.
    """
    require_non_negative(radius=radius, noise_std=noise_std)
    steps = frank_wolfe.checked_schedule(iterations, step_sizes, eigensolver)
    deviation = jnp.asarray(len(y) ** 0.5 * noise_std, y.real.dtype)
    return complete_frank_wolfe(key, y, mask, radius, deviation, steps, eigensolver).signal


@checked
def svd_tight(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    rank: int,
    noise_std: Scalar,
) -> Complex[Array, "aps antennas slots"]:
    """X̂ by Algorithm 2 with each AP's Gram matrix scaled to Frobenius norm 1 (sensitivity √2)."""
    require_count("rank", rank, most=y.shape[-1])
    require_non_negative(noise_std=noise_std)
    trimmed, share = svd.trim(y, mask)
    deviation = jnp.asarray(len(y) ** 0.5 * noise_std, y.real.dtype)
    return svd.complete(key, trimmed, share, unit_gram_rows(trimmed), deviation, rank).signal


def tight_radius_bound(aps: int, antennas: int, rf_chains: int, users: int) -> float:
    """The paper's bound, K·‖X‖_F, for locally scaled samples."""
    return float(_DRIVE * users * (aps * antennas**1.5 / rf_chains) ** 0.5)


def _public_norm(y: Array) -> float:
    return float(_DRIVE * y.shape[1] ** 0.25)


def scale_locally(y: Complex[Array, "aps antennas slots"]) -> tuple[Array, Float[Array, "aps 1 1"]]:
    """Each AP's samples at one public norm, and the factor that undoes it."""
    unit = safe.magnitude(y, (1, 2))
    y = safe.rescale(y, 1 / unit)
    length = safe.norm(y, (1, 2)) / _public_norm(y)
    return safe.rescale(y, safe.divide(1.0, length)), length * unit


def unit_gram_rows(y: Complex[Array, "aps antennas slots"]) -> Planes:
    """Rows whose Gram matrix has norm 1 at every AP, or 0 at a silent one."""
    return clip_grams(planes.to_planes(scale_locally(y)[0]), len(y))


def complete_frank_wolfe(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    radius: Scalar,
    *rounds: Any,
    **options: Any,
) -> Completion:
    scaled, undo = scale_locally(jnp.where(mask, y, 0))
    bound = _public_norm(y)
    result = frank_wolfe.complete(
        key, scaled, mask, radius, bound, *rounds, limit_message=clip_grams, **options
    )
    return result._replace(signal=safe.rescale(result.signal, undo))
