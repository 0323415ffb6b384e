"""Receive combiners. One is zero at an AP that does not serve its user."""

from typing import TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.numerics import safe
from pcmc.numerics.lapack import solve_hermitian
from pcmc.numerics.planes import adjoint_product, weighted_sum
from pcmc.numerics.solves import solve_positive

Links: TypeAlias = Complex[Array, "aps antennas users"]
Covariances: TypeAlias = Complex[Array, "aps users antennas antennas"]
# None: every AP serves every user.
Serving: TypeAlias = Bool[Array, "aps users"] | None
Powers: TypeAlias = Float[Array, " users"]


def neighbours(serving: Bool[Array, "aps users"]) -> Bool[Array, "users users"]:
    """The users that have a serving AP in common."""
    return jnp.any(serving[:, :, None] & serving[:, None], axis=0)


def combine(
    name: str, estimate: Links, errors: Covariances, serving: Serving, powers: Powers
) -> Links:
    if name in ("mr", "centralized_mr"):
        combiners = estimate if name == "mr" else safe.rescale(estimate, powers)
    elif name.startswith("centralized"):
        partial, counted = name != "centralized_mmse", name != "centralized_p_rzf"
        combiners = _centrally(estimate, errors if counted else None, serving, powers, partial)
    else:
        weights = powers * serving if name == "lp_mmse" and serving is not None else powers[None]
        spread = safe.rescale(estimate, weights[:, None])
        matrix = adjoint_product(estimate.mT, spread.mT).mT + disturbance(errors, weights)
        solved = solve_positive(matrix.transpose(1, 2, 0), estimate.transpose(1, 2, 0))
        combiners = safe.rescale(solved.transpose(2, 0, 1), powers)
    return combiners if serving is None else jnp.where(serving[:, None], combiners, 0)


def disturbance(
    errors: Covariances, weights: Float[Array, "#aps users"]
) -> Complex[Array, "aps antennas antennas"]:
    """The covariance of the noise and of what the estimates miss."""
    identity = jnp.eye(errors.shape[-1], dtype=weights.dtype)
    return safe.rescale(errors, weights[..., None, None]).sum(1) + identity


def solve_for_each_user(
    grams: Complex[Array, "users users users"], included: Bool[Array, "users users"] | None
) -> Complex[Array, "users users"]:
    """Row k is (I + G_k)⁻¹e_k, over the users that k's receiver includes."""
    identity = jnp.eye(len(grams), dtype=grams.dtype)
    if included is not None:
        grams = jnp.where(included[:, :, None] & included[:, None], grams, 0)
    return solve_hermitian(grams + identity, identity[..., None])[..., 0]


def _centrally(
    estimate: Links, errors: Covariances | None, serving: Serving, powers: Powers, partial: bool
) -> Links:
    """By Woodbury's identity, so that each solve has size K however many APs there are."""
    (aps, antennas, users), root = estimate.shape, safe.root(powers)
    scaled = safe.rescale(estimate, root)
    flat = scaled.reshape(-1, users)
    included = neighbours(serving) if partial and serving is not None else None

    if errors is not None and included is not None and serving is not None:
        # Each user's receiver counts the errors of other users.
        covariance = weighted_sum(included * powers, errors.swapaxes(0, 1))
        inverse = _inverse(covariance + jnp.eye(antennas, dtype=root.dtype))
        inverse = jnp.where(serving.T[..., None, None], inverse, 0)
        rows = inverse.transpose(1, 3, 2, 0).reshape(aps, antennas, -1).conj()
        whitened = adjoint_product(rows, scaled).reshape(aps * antennas, -1)
        grams = adjoint_product(flat, whitened).reshape((users,) * 3).swapaxes(0, 1)
        mixed = (flat @ solve_for_each_user(grams, included).T).reshape(estimate.shape)
        return safe.rescale(jnp.einsum("kmab,mbk->mak", inverse, mixed), root)

    whitened = scaled
    if errors is not None:
        whitened = adjoint_product(_inverse(disturbance(errors, powers[None])), scaled)
    if serving is None:
        identity = jnp.eye(users, dtype=flat.dtype)
        gram = adjoint_product(flat, whitened.reshape(-1, users))
        mixing = solve_hermitian((gram + identity)[None], identity[None])[0]
    else:
        grams = weighted_sum(serving.T.astype(root.dtype), adjoint_product(scaled, whitened))
        mixing = solve_for_each_user(grams, included).T
    return safe.rescale(whitened @ mixing, root)


def _inverse(matrices: Complex[Array, "*batch size size"]) -> Complex[Array, "*batch size size"]:
    size = matrices.shape[-1]
    last = matrices.reshape(-1, size, size).transpose(1, 2, 0)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=last.dtype)[..., None], last.shape)
    return solve_positive(last, identity).transpose(2, 0, 1).reshape(matrices.shape)
