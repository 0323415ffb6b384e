"""Algorithm 2: private matrix completion by one truncated SVD."""

import functools
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.completion.shared import Completion, Summarise, to_working_units
from pcmc.core.estimators.interface import Messages
from pcmc.core.numerics import planes, safe
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.draws import standard_normal
from pcmc.core.numerics.eigen import leading_subspace
from pcmc.core.numerics.planes import Planes
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE
from pcmc.core.privacy.mechanism import Quantiser, release_gram


@checked(rank=COUNT, noise_std=NON_NEGATIVE)
def svd_completion(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    rank: int,
    noise_std: Scalar,
    return_messages: bool = False,
) -> Any:
    """Complete the received matrix by one SVD: Algorithm 2 of the paper (arXiv 2101.10703).

    X̂ = (N_a/N_r)·Y V Vᴴ, where V holds the leading eigenvectors of the noisy sum of the APs' YᴴY.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        rank: The number of users (static).
        noise_std: ν, each AP's noise deviation, in the units of |y|².
        return_messages: True returns `(result, Messages)`. The uplink has the form "gram".

    Returns:
        X̂, shaped like y and in its units.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> x = pcmc.svd_completion(jax.random.key(0), y, mask, rank=1, noise_std=0)
        >>> np.allclose(x, y, atol=1e-4)
        True
    """
    require_count("rank", rank, most=y.shape[-1])
    y, deviation, unit = to_working_units(y, mask, noise_std)
    trimmed, share = trim(y, mask)
    result = complete(key, trimmed, share, planes.to_planes(trimmed), deviation, rank)
    signal = safe.rescale(result.signal, unit)
    if not return_messages:
        return signal
    grams, basis = result.messages(key[None], deviation)
    return signal, Messages(safe.rescale(grams, unit**2), basis)


def trim(
    y: Complex[Array, "aps antennas slots"], mask: Bool[Array, "aps antennas slots"]
) -> tuple[Complex[Array, "aps antennas slots"], Float[Array, "aps 1 1"]]:
    """Zero the rows with more than 2·N_r·τ_c/N_a samples. Also gives each AP's N_r/N_a."""
    _, antennas, slots = y.shape
    per_row = jnp.sum(mask, axis=2, keepdims=True, dtype=jnp.int32)
    per_ap = per_row.sum(1, keepdims=True)
    share = per_ap.astype(y.real.dtype) / (antennas * slots)
    return jnp.where(mask & (per_row * antennas <= 2 * per_ap), y, 0), share


def project_at_aps(
    trimmed: Complex[Array, "aps antennas slots"],
    share: Float[Array, "aps 1 1"],
    basis: Complex[Array, "slots rank"],
) -> Complex[Array, "aps antennas slots"]:
    """What each AP does with the broadcast V̂."""
    return planes.product(
        safe.rescale(planes.long_product(trimmed, basis), safe.divide(1.0, share)), basis.conj().T
    )


@functools.partial(jax.jit, static_argnames=("rank", "solver", "pilot_slots", "quantiser"))
def complete(
    key: PRNGKeyArray,
    trimmed: Complex[Array, "aps antennas slots"],
    share: Float[Array, "aps 1 1"],
    sent: Planes,
    deviation: Array | None,
    rank: int,
    solver: Literal["exact", "lanczos"] = "exact",
    *,
    pilot_slots: int = 0,
    quantiser: Quantiser | None = None,
) -> Completion:
    """Each AP sends the Gram matrix of its rows of `sent`, and the sum's V̂ is broadcast."""
    slots = trimmed.shape[2]
    released = (
        planes.packed_gram(sent)
        if deviation is None
        else release_gram(key, sent, deviation, quantiser)
    )
    steps = 2 * rank + 22
    start = standard_normal(jax.random.fold_in(key, 1), (2, slots), sent.dtype)
    iterate = solver == "lanczos" and steps < slots
    basis = leading_subspace(released, start, rank, steps if iterate else None)
    return Completion(
        project_at_aps(trimmed, share, basis),
        basis[:pilot_slots] @ basis.conj().T,
        jax.tree_util.Partial(_summarise_only_round, sent),
        basis.T,
    )


def _summarise_only_round(sent: Planes, summarise: Summarise, kept: int = 1) -> Any:
    return jax.tree.map(lambda x: x[None], summarise(sent))
