"""Uplink rates from the gains alone, which are quick enough to train a network through."""

import functools
from typing import get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from pcmc.core.model.network import neighbours
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require, require_count
from pcmc.core.numerics.ranges import COUNT, GAIN, NON_NEGATIVE, POSITIVE
from pcmc.core.numerics.solves import solve_positive
from pcmc.core.rates.uplink.schemes import Lsfd


@checked(gains=GAIN, antennas=COUNT, pilot_energy=POSITIVE, powers=NON_NEGATIVE)
def mr_rates(
    gains: Float[Array, "*layouts aps users"],
    pilots: Int[Array, "*#layouts users"],
    *,
    antennas: int,
    pilot_energy: Scalar,
    serving: Bool[Array, "*#layouts aps users"] | None = None,
    powers: Float[Array, "*#layouts users"] | None = None,
    lsfd: Lsfd = "opt",
) -> Float[Array, "*layouts users"]:
    """Each user's uplink rate under maximum-ratio combining, in closed form.

    It is what a sweep gives for `pilot_lmmse` and "mr_*_lsfd", with uncorrelated Rayleigh fading
    and no switches. Multiply by τ_d/τ_c for bit/s/Hz. It is differentiable in gains and powers.

    Args:
        gains: (…, aps, users): each link's mean |h|² at full power, over the noise.
        pilots: The number of each user's pilot, (…, users). Different pilots are orthogonal.
        antennas: N_a (static).
        pilot_energy: The energy of a pilot, in data symbols: τ_p for unit-power pilots.
        serving: Boolean, (…, aps, users); true where the AP serves the user. Default: all.
        powers: (…, users): factors on the power of the data symbols. Default: ones.
        lsfd: How the APs' outputs are weighted: "opt", "nopt" or "no" (static).

    Returns:
        Bits a data symbol, (…, users).

    Examples:
        >>> import numpy as np, pcmc
        >>> rates = pcmc.mr_rates(np.ones((7, 3, 1)), [0], antennas=4, pilot_energy=1)
        >>> rates.shape, round(float(rates[0, 0]), 3)
        ((7, 1), 2.0)
    """
    require_count("antennas", antennas)
    require(lsfd in get_args(Lsfd), f"`lsfd` must be one of {get_args(Lsfd)}, not {lsfd!r}")
    serving = jnp.ones(gains.shape[-2:], bool) if serving is None else serving
    powers = jnp.ones(gains.shape[-1], gains.dtype) if powers is None else powers
    one = functools.partial(_on_one_layout, antennas, pilot_energy, lsfd)
    return jnp.vectorize(one, signature="(m,k),(k),(m,k),(k)->(k)")(gains, pilots, serving, powers)


def _on_one_layout(
    antennas: int,
    energy: Scalar,
    lsfd: Lsfd,
    gains: Array,
    pilots: Array,
    serving: Array,
    powers: Array,
) -> Array:
    """User k's combiner at AP m has mean gain share·β_mi for each i on its pilot."""
    same_pilot = (pilots[:, None] == pilots).astype(gains.dtype)
    share = serving * antennas * energy * gains / (energy * gains @ same_pilot + 1)
    norm = share * gains
    weights = jnp.ones_like(gains)
    if lsfd != "no":
        counted = powers * (neighbours(serving) if lsfd == "nopt" else jnp.ones_like(same_pilot))
        weights = _lsfd_weights(gains, share, norm * (gains @ counted.T + 1), same_pilot * counted)
    coherent = same_pilot * ((weights * share).T @ gains) ** 2 * powers
    others = jnp.where(jnp.eye(len(pilots), dtype=bool), 0, coherent).sum(1)
    varying = (gains @ powers + 1) @ (weights**2 * norm)
    return jnp.log2(1 + safe.divide(jnp.diagonal(coherent), others + varying))


def _lsfd_weights(gains: Array, share: Array, variance: Array, counted: Array) -> Array:
    """(D + Σ_i q_i·u_i u_iᵀ)⁻¹u_k for each user k, by Woodbury's identity over the other users."""
    users = len(counted)
    others = safe.root(counted * (1 - jnp.eye(users, dtype=counted.dtype)))
    inverse = safe.divide(share, variance)
    grams = jnp.einsum("mk,mi,mj->kij", inverse * share, gains, gains)
    system = others[:, :, None] * grams * others[:, None] + jnp.eye(users, dtype=gains.dtype)
    target = others * jax.vmap(lambda gram, user: gram[user])(grams, jnp.arange(users))
    solved = solve_positive(system.transpose(1, 2, 0), target.T[:, None])[:, 0]
    return inverse * (gains - gains @ (solved * others.T))
