"""Algorithm 2: private matrix completion by one truncated SVD."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.estimators.completion import Completion, heard_energies, to_working_units
from pcmc.numerics import planes, safe
from pcmc.numerics.checks import Scalar, checked, require_count, require_non_negative
from pcmc.numerics.draws import standard_normal
from pcmc.numerics.eigen import leading_subspace
from pcmc.numerics.planes import Planes
from pcmc.privacy.mechanism import release_gram


@checked
def svd_completion(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    *,
    rank: int,
    noise_std: Scalar,
) -> Complex[Array, "aps antennas slots"]:
    """X̂ by the paper's Algorithm 2, in the units of `y`. `noise_std` is each AP's ν."""
    require_count("rank", rank, most=y.shape[-1])
    require_non_negative(noise_std=noise_std)
    y, deviation, unit = to_working_units(y, mask, noise_std)
    trimmed, share = trim(y, mask)
    signal = complete(key, trimmed, share, planes.to_planes(trimmed), deviation, rank).signal
    return safe.rescale(signal, unit)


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
    return planes.product(safe.rescale(trimmed @ basis, safe.divide(1.0, share)), basis.conj().T)


@functools.partial(jax.jit, static_argnames=("rank", "solver", "pilot_slots"))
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
    directions: Complex[Array, "slots users"] | None = None,
) -> Completion:
    """Each AP sends the Gram matrix of its rows of `sent`; the CPU broadcasts the sum's V̂."""
    aps, _, slots = trimmed.shape
    released = planes.packed_gram(sent) if deviation is None else release_gram(key, sent, deviation)
    steps = 2 * rank + 22
    start = standard_normal(jax.random.fold_in(key, 1), (2, slots), sent.dtype)
    iterate = solver == "lanczos" and steps < slots
    basis = leading_subspace(released, start, rank, steps if iterate else None)
    heard = None if directions is None else heard_energies(sent, directions, aps)[None]
    return Completion(
        project_at_aps(trimmed, share, basis), basis[:pilot_slots] @ basis.conj().T, heard
    )
