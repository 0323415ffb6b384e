"""The moments of the combiners' gains, from which both directions' rates follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pcmc.core.estimators.pilot_mmse import MmseFilters, shared_energy
from pcmc.core.numerics import safe, split
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import Links
from pcmc.core.rates.estimation import layout_filters
from pcmc.core.realization.layout import Layout


class Moments(NamedTuple):
    """Of the gain g[m, k, i] that AP m's combiner for its k-th user gives user i.

    Pooled moments treat all APs as one, which serves every user.
    """

    real: Float[Array, "aps served users"]
    imag: Float[Array, "aps served users"]
    power: Float[Array, "aps served users"]
    # The combiner's squared norm.
    norm: Float[Array, "aps served"]
    # Where APs are not independent: the products of each user's, summed over i at its power.
    cross: Complex[Array, "users serving serving"] | None = None

    @property
    def mean(self) -> Complex[Array, "aps served users"]:
        return jax.lax.complex(self.real, self.imag)

    @property
    def variance(self) -> Float[Array, "aps served users"]:
        return safe.at_least(self.power - self.real**2 - self.imag**2, 0)


def pooled_moments(combiners: Links, channel: Links) -> Moments:
    """One realization's terms."""
    gains = split.adjoint_times(combiners, channel).at(None)
    norm = split.inner(combiners, combiners).real.sum(0, keepdims=True)
    return Moments(gains.real, gains.imag, gains.real**2 + gains.imag**2, norm)


def local_moments(combiners: Links, channel: Links) -> Moments:
    """One realization's terms, from combiners by served link."""
    gains = split.inner(combiners.at(..., None), channel.at(slice(None), slice(None), None))
    norm = split.inner(combiners, combiners).real
    return Moments(gains.real, gains.imag, gains.real**2 + gains.imag**2, norm)


def exact_mr_moments(filters: MmseFilters, clusters: Clusters) -> Moments:
    """In closed form, for maximum-ratio combining on MMSE estimates without switches."""
    energy = shared_energy(filters.pilots)
    aps, users = filters.prior.shape[:2]
    served = clusters.users
    if served is None:
        served = jnp.broadcast_to(jnp.arange(users), (aps, users))
    rows, is_served = (
        jnp.arange(aps)[:, None],
        clusters.by_served_link(jnp.ones((aps, users), bool)),
    )
    gain = jnp.where(is_served[..., None, None], filters.gain[rows, served], 0)
    own_energy = jnp.diagonal(energy)[served][..., None, None]
    estimated = safe.rescale(gain @ filters.prior[rows, served], own_energy)
    mean = safe.rescale(jnp.einsum("mkab,miab->mki", gain.conj(), filters.prior), energy[served])
    power = jnp.einsum("mkab,miba->mki", estimated, filters.prior).real + safe.power(mean)
    return Moments(mean.real, mean.imag, power, jnp.trace(estimated, axis1=2, axis2=3).real)


def named(owner: str, moments: Moments) -> dict[str, Array]:
    return {f"{owner}.{field}": x for field, x in moments._asdict().items() if x is not None}


def moments_in(means: Mapping[str, Array], owner: str) -> Moments:
    return Moments(*(means.get(f"{owner}.{field}") for field in Moments._fields))  # type: ignore[arg-type]


@dataclass(frozen=True)
class ExactMrMoments:
    antennas: int

    def __call__(self, table: Layout, sequences: Array, clusters: Clusters) -> dict[str, Array]:
        filters = layout_filters(table, sequences, self.antennas)
        return named("mr", exact_mr_moments(filters, clusters))
