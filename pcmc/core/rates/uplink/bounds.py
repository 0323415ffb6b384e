"""Achievable rates in bits a data symbol, their moments, and the powers that raise them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pcmc.core.model.network import neighbours
from pcmc.core.numerics import safe, split
from pcmc.core.numerics.lapack import cholesky, for_each, solve_ridge_column
from pcmc.core.numerics.optimise import maximise
from pcmc.core.numerics.planes import adjoint_product
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import Links, NoiseCovariances, Powers
from pcmc.core.rates.moments import Moments
from pcmc.core.rates.sinr import SinrTerms, equalise
from pcmc.core.rates.uplink.schemes import Lsfd


def instantaneous_rates(
    combiners: Links, channel: Links, noise: NoiseCovariances | None, powers: Powers
) -> Float[Array, " users"]:
    """For a decoder that knows `channel`, whose error has mean zero given all that it knows."""
    users, gains = len(powers), split.adjoint_times(combiners, channel)
    received = (gains.real**2 + gains.imag**2) * powers
    coloured = combiners if noise is None else split.apply_hermitian(noise.total, combiners)
    disturbance = split.inner(combiners, coloured).real.sum(0)
    interference = jnp.where(jnp.eye(users, dtype=bool), 0, received).sum(1)
    return jnp.log2(1 + safe.divide(jnp.diagonal(received), interference + disturbance))


def rates_at_each_ap(
    combiners: Links, channel: Links, noise: NoiseCovariances, powers: Powers
) -> Float[Array, "aps users"]:
    """The instantaneous rates if each AP decoded every user alone."""

    def alone(combiners: Links, channel: Links, total: Links) -> Array:
        return instantaneous_rates(combiners, channel, noise._replace(total=total), powers)

    one_each = jax.tree.map(lambda x: x[..., None, :], (combiners, channel, noise.total))
    return jax.vmap(alone, in_axes=-3)(*one_each)


def with_products(moments: Moments, clusters: Clusters, powers: Powers) -> Moments:
    """One realization's terms with the products between APs."""
    gains = safe.rescale(moments.mean, safe.root(powers)).conj()
    rows = jax.vmap(lambda user: clusters.of_user(gains, user).T)(jnp.arange(len(powers)))
    return moments._replace(cross=adjoint_product(rows, rows))


def pooled_terms(moments: Moments) -> SinrTerms:
    gain = jnp.diagonal(safe.power(moments.mean[0]))
    interference = safe.at_least(moments.power[0] - jnp.diag(gain), 0)
    return SinrTerms(gain, interference, moments.norm[0])


def decode(
    moments: Moments, lsfd: Lsfd, clusters: Clusters, powers: Powers
) -> tuple[Complex[Array, "aps users"], SinrTerms]:
    """The weights with whose conjugates the APs' outputs are added, and the SINRs that follow.

    With products between APs, the terms hold only at the `powers` of those products.
    """
    users, whole = len(powers), (moments.mean, moments.variance, moments.norm)
    counted = jnp.broadcast_to(powers, (users, users))
    if lsfd == "nopt" and clusters.serving is not None:
        counted = counted * neighbours(clusters.serving)

    def for_user(user: Array, counted: Array) -> tuple[Array, SinrTerms]:
        mean, variance, norm = (clusters.of_user(x, user) for x in whole)
        weights = (norm > 0).astype(mean.dtype)
        if lsfd != "no":
            weights = _lsfd_weights(mean, norm + variance @ counted, counted, user)
        coherent, sizes = safe.power(weights.conj() @ mean), safe.power(weights)
        gain, is_own = coherent[user], jnp.arange(users) == user
        if moments.cross is None:
            interference = sizes @ variance + jnp.where(is_own, 0, coherent)
        else:
            total = (weights.conj() @ jnp.asarray(moments.cross)[user] @ weights).real
            interference = is_own * safe.at_least(safe.divide(total, powers[user]) - gain, 0)
        return weights, SinrTerms(gain, interference, sizes @ norm)

    weights, terms = for_each(for_user, jnp.arange(users), counted)
    return clusters.at_aps(weights, len(moments.norm)), terms


def _lsfd_weights(mean: Array, variance: Array, powers: Powers, user: Array) -> Array:
    """(diag(variance) + Σ_i q_i·μ_i μ_iᴴ)⁻¹μ_user, by the smaller of two systems."""
    inverse_root = safe.divide(1.0, safe.root(variance))
    scaled = safe.rescale(mean, inverse_root[:, None] * safe.root(powers))
    if len(scaled) > len(powers):
        return safe.rescale(solve_ridge_column(scaled, scaled, user), inverse_root)
    factor = cholesky(scaled @ scaled.conj().T + jnp.eye(len(scaled), dtype=scaled.dtype))
    return safe.rescale(jax.scipy.linalg.cho_solve((factor, True), scaled[:, user]), inverse_root)


def maximise_sum(terms: SinrTerms) -> Powers:
    """The powers, of at most 1, at which no small change raises the sum of the rates."""

    def problem(x: Array, terms: SinrTerms) -> tuple[Array, Array]:
        return jnp.log1p(terms.ratios(x**4)).mean(), x**4 - 1

    full = jnp.ones_like(terms.gain)
    best = jnp.minimum(maximise(problem, full, terms) ** 4, 1)
    is_better = terms.rates(best).sum() >= terms.rates(full).sum()
    return jnp.where(is_better, best, full) * (terms.gain > 0)


OPTIMISERS: dict[str, Callable[[SinrTerms], Powers]] = {"max_min": equalise, "sum_se": maximise_sum}
