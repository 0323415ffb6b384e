"""Receive combiners. One is zero at an AP that does not serve its user."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from pcmc.numerics import safe, split
from pcmc.numerics.fusion import materialise
from pcmc.numerics.lapack import solve_hermitian
from pcmc.numerics.split import Split

Covariances: TypeAlias = Complex[Array, "aps users antennas antennas"]
# None: every AP serves every user.
Serving: TypeAlias = Bool[Array, "aps users"] | None
Powers: TypeAlias = Float[Array, " users"]
# A channel, an estimate or the combiners, as (antennas, aps, users).
Links: TypeAlias = Split


def links_of(values: Complex[Array, "aps antennas users"]) -> Links:
    return Split.of(values.swapaxes(0, 1))


def neighbours(serving: Bool[Array, "aps users"]) -> Bool[Array, "users users"]:
    """The users that have a serving AP in common."""
    return jnp.any(serving[:, :, None] & serving[:, None], axis=0)


class Disturbance(NamedTuple):
    """Covariances of the noise and of what the estimates miss, as (antennas, antennas, aps, …).

    Without switches they are the same in every realization.
    """

    total: Split
    inverse: Split
    # Counting only the users that each AP serves; and, inverted, only each user's neighbours.
    served: Split
    partial_inverse: Split

    @classmethod
    def of(cls, errors: Covariances, serving: Serving, powers: Powers) -> "Disturbance":
        each = Split.of(errors.transpose(2, 3, 0, 1))
        identity = jnp.eye(errors.shape[-1], dtype=each.real.dtype)[..., None, None]

        def with_noise(missed: Split) -> Split:
            return Split(missed.real + identity, missed.imag)

        total = with_noise(each.map(lambda x: x @ powers[:, None]))
        inverse = split.invert(total)
        if serving is None:
            return cls(total, inverse, total, inverse)
        served = with_noise(each.map(lambda x: jnp.sum(x * (serving * powers), -1, keepdims=True)))
        partial = with_noise(each.map(lambda x: x @ (neighbours(serving) * powers).T))
        return cls(total, inverse, served, split.invert(partial).scaled(serving))


def combine(
    name: str, estimate: Links, disturbance: Disturbance, serving: Serving, powers: Powers
) -> Links:
    if name in ("mr", "centralized_mr"):
        combiners = estimate if name == "mr" else estimate.scaled(powers)
    elif name.startswith("centralized"):
        combiners = _centrally(name, estimate, disturbance, serving, powers)
    else:
        is_partial = name == "lp_mmse"
        weighted = estimate.scaled(
            powers * serving if is_partial and serving is not None else powers
        )
        outer = split.inner(weighted.at(None, None), estimate.at(None, slice(None), None))
        rest = disturbance.served if is_partial else disturbance.total
        ones = jnp.ones_like(powers)[:, None]
        matrix = Split(*(x @ ones + y for x, y in zip(materialise(outer), rest, strict=True)))
        combiners = split.apply_hermitian(split.invert(matrix), estimate).scaled(powers)
    return combiners if serving is None else materialise(combiners.scaled(serving))


def solve_for_each_user(
    grams: Complex[Array, "users users users"], included: Bool[Array, "users users"] | None
) -> Complex[Array, "users users"]:
    """Row k is (I + G_k)⁻¹e_k, over the users that k's receiver includes."""
    identity = jnp.eye(len(grams), dtype=grams.dtype)
    if included is not None:
        grams = jnp.where(included[:, :, None] & included[:, None], grams, 0)
    return solve_hermitian(grams + identity, identity[..., None])[..., 0]


def _centrally(
    name: str, estimate: Links, disturbance: Disturbance, serving: Serving, powers: Powers
) -> Links:
    """By Woodbury's identity, so that each solve has size K however many APs there are."""
    root, users = safe.root(powers), len(powers)
    scaled = materialise(estimate.scaled(root))
    included = None if name == "centralized_mmse" or serving is None else neighbours(serving)

    if name == "centralized_p_mmse" and serving is not None:
        # Each user's receiver counts the errors of other users.
        inverse = disturbance.partial_inverse
        whitened = split.inner(
            inverse.at(..., None), _mixed(scaled).at(slice(None), None, slice(None), None)
        )
        rows = (x.reshape(-1, users).T for x in scaled)
        first, second = (
            a @ b.reshape(-1, users**2) for a, b in zip(rows, materialise(whitened), strict=True)
        )
        grams = _unpacked((first + second).reshape((users,) * 3).swapaxes(0, 1))
        mixed = _times(scaled, solve_for_each_user(grams, included).T)
        return split.apply_hermitian(inverse, mixed).scaled(root)

    is_plain = name == "centralized_p_rzf"
    whitened = scaled if is_plain else split.apply_hermitian(disturbance.inverse, scaled)
    if serving is None:
        identity = jnp.eye(users, dtype=scaled.joined().dtype)
        gram = split.adjoint_times(scaled, whitened).joined()
        return _times(whitened, solve_hermitian((gram + identity)[None], identity[None])[0]).scaled(
            root
        )
    mixed = materialise(_mixed(whitened)).at(slice(None), slice(None), None)
    at_each_ap = materialise(split.inner(scaled.at(..., None), mixed).real)
    grams = _unpacked(jnp.tensordot(serving.T.astype(root.dtype), at_each_ap, 1))
    return _times(whitened, solve_for_each_user(grams, included).T).scaled(root)


def _mixed(values: Split) -> Split:
    """Times 1 − j: the real part of a Hermitian product with it is that product, packed."""
    return Split(values.real + values.imag, values.imag - values.real)


def _unpacked(packed: Float[Array, "*batch size size"]) -> Complex[Array, "*batch size size"]:
    return lax.complex((packed + packed.mT) / 2, (packed - packed.mT) / 2)


def _times(links: Links, matrix: Complex[Array, "users users"]) -> Links:
    real, imag = matrix.real, matrix.imag
    return Split(links.real @ real - links.imag @ imag, links.real @ imag + links.imag @ real)
