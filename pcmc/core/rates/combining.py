"""Receive combiners. One is zero at an AP that does not serve its user."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.pilot_mmse import Covariances, Posterior
from pcmc.core.model.network import neighbours
from pcmc.core.numerics import safe, split
from pcmc.core.numerics.lapack import for_each, solve_hermitian, solve_ridge_column
from pcmc.core.numerics.split import Split
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.rates.clusters import Clusters, Serving
from pcmc.core.rates.own_combiner import Combiner, Csi, connected, csi_of

Powers: TypeAlias = Float[Array, " users"]
# A channel, an estimate or combiners, as (antennas, aps, users) or by served link.
Links: TypeAlias = Split

LOCAL_COMBINERS = ("l_mmse", "lp_mmse", "mr", "l_rzf")
# A built-in combiner's name, or a user's.
AnyCombiner: TypeAlias = str | Combiner
COMBINER_LABELS = {
    "centralized_mmse": "Centralized MMSE",
    "centralized_p_mmse": "Centralized P-MMSE",
    "centralized_p_rzf": "Centralized P-RZF",
    "centralized_mr": "Centralized MR",
    "l_mmse": "L-MMSE",
    "lp_mmse": "LP-MMSE",
    "mr": "MR",
    "l_rzf": "L-RZF",
    "small_cell": "Small cell",
    "best_ap": "Small cell, best AP by rate",
}
# Up to this many entries, all users' equations are built together, which is several times faster.
MOST_ENTRIES_AT_ONCE = 2**24


def is_local(combiner: AnyCombiner) -> bool:
    """Whether each AP forms its own weights, and the central processor adds the outputs."""
    return combiner in LOCAL_COMBINERS if isinstance(combiner, str) else not combiner.centralized


def name_of(combiner: AnyCombiner) -> str:
    """For a message."""
    if isinstance(combiner, str):
        return combiner
    return "a centralized combiner" if combiner.centralized else "a local combiner"


def links_of(values: Complex[Array, "aps antennas users"]) -> Links:
    return Split.of(values.swapaxes(0, 1))


class NoiseCovariances(NamedTuple):
    """Covariances of the noise and of what the estimates miss, as (antennas, antennas, aps, …).

    Without switches they are the same in every realization.
    """

    total: Split
    inverse: Split
    # Counting only the users that each AP serves; and, inverted, only each user's neighbours.
    served: Split
    partial_inverse: Split

    @classmethod
    def of(cls, errors: Covariances, serving: Serving, powers: Powers) -> "NoiseCovariances":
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


class Combining(NamedTuple):
    """One block's CSI, from which any combiner's weights follow.

    It is also split into real and imaginary arrays, which the built-in combiners read faster.
    """

    csi: Csi
    estimate: Links
    noise: NoiseCovariances
    clusters: Clusters
    # False if every antenna is connected.
    switched: bool

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        gains: Array,
        powers: Powers,
        clusters: Clusters,
        noise: NoiseCovariances | None = None,
        switched: bool = True,
    ) -> "Combining":
        """`noise` may be given where it is the same in every block."""
        noise = noise or NoiseCovariances.of(posterior.error_covariance, clusters.serving, powers)
        csi = csi_of(posterior, gains, powers, clusters.serving)
        return cls(csi, links_of(posterior.channel), noise, clusters, switched)

    def by_user(self, combiner: AnyCombiner) -> Links:
        """As (antennas, aps, users)."""
        if isinstance(combiner, Combiner):
            is_used = self.csi.clusters
            if self.switched:
                is_used &= connected(self.csi).T[..., None]
            return materialise(links_of(combiner(self.csi)).map(lambda x: jnp.where(is_used, x, 0)))
        return combine(combiner, self.estimate, self.noise, self.clusters, self.csi.powers)

    def by_served_link(self, combiner: AnyCombiner) -> Links:
        """For a local combiner."""
        if isinstance(combiner, Combiner):
            return materialise(self.by_user(combiner).map(self.clusters.by_served_link))
        return combine_locally(combiner, self.estimate, self.noise, self.clusters, self.csi.powers)


def combine_locally(
    name: str, estimate: Links, noise: NoiseCovariances, clusters: Clusters, powers: Powers
) -> Links:
    """Each AP's own combiners, by served link."""
    served = materialise(estimate.map(clusters.by_served_link))
    if name == "mr":
        return served
    shares = clusters.by_served_link(jnp.broadcast_to(powers, estimate.real.shape[1:]))
    if name == "lp_mmse":
        inverse = _local_inverse(served, shares, noise.served)
    elif name == "l_rzf":
        identity = jnp.eye(len(served.real), dtype=shares.dtype)[..., None, None]
        inverse = _local_inverse(estimate, powers, Split(identity, 0 * identity))
    else:
        inverse = _local_inverse(estimate, powers, noise.total)
    return materialise(split.apply_hermitian(inverse, served).scaled(shares))


def combine(
    name: str, estimate: Links, noise: NoiseCovariances, clusters: Clusters, powers: Powers
) -> Links:
    """A built-in combiner, as (antennas, aps, users). A small cell is L-MMSE at one AP."""
    if name in (*LOCAL_COMBINERS, "small_cell"):
        return materialise(
            combine_locally(name, estimate, noise, clusters, powers).map(clusters.by_user)
        )
    serving, (antennas, aps, users) = clusters.serving, estimate.real.shape
    if name == "centralized_mr":
        combiners = estimate.scaled(powers)
    else:
        root = safe.root(powers)
        scaled = materialise(estimate.scaled(root))
        if serving is None:
            combiners = _by_all_aps(name, scaled, noise)
        elif max(aps * antennas, users) * users**2 <= MOST_ENTRIES_AT_ONCE:
            combiners = _for_all_users(name, scaled, noise, clusters)
        else:
            combiners = _user_by_user(name, scaled, noise, clusters)
        combiners = combiners.scaled(root)
    return combiners if serving is None else materialise(combiners.scaled(serving))


def _local_inverse(estimate: Links, powers: Array, rest: Split) -> Split:
    weighted = estimate.scaled(powers)
    outer = split.inner(weighted.at(None, None), estimate.at(None, slice(None), None))
    ones = jnp.ones((estimate.real.shape[-1], 1), estimate.real.dtype)
    return split.invert(
        Split(*(x @ ones + y for x, y in zip(materialise(outer), rest, strict=True)))
    )


# The centralized combiners use Woodbury's identity, so that a solve has size K however many APs
# there are. Each takes the estimate times the root of its user's power.


def _by_all_aps(name: str, scaled: Links, noise: NoiseCovariances) -> Links:
    whitened = _whitened(name, scaled, noise)
    gram = split.adjoint_times(scaled, whitened).joined()
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    return _times(whitened, solve_hermitian((gram + identity)[None], identity[None])[0])


def _for_all_users(name: str, scaled: Links, noise: NoiseCovariances, clusters: Clusters) -> Links:
    serving = clusters.serving
    assert serving is not None
    included = None if name == "centralized_mmse" else neighbours(serving)
    if name == "centralized_p_mmse":
        solved = _solve_each(_partial_grams(scaled, noise, clusters), included)
        return split.apply_hermitian(noise.partial_inverse, _times(scaled, solved.T))
    whitened = _whitened(name, scaled, noise)
    mixed = materialise(_mixed(whitened)).at(slice(None), slice(None), None)
    at_each_ap = materialise(split.inner(scaled.at(..., None), mixed).real)
    grams = _unpacked(jnp.tensordot(serving.T.astype(at_each_ap.dtype), at_each_ap, 1))
    return _times(whitened, _solve_each(grams, included).T)


def _partial_grams(
    scaled: Links, noise: NoiseCovariances, clusters: Clusters
) -> Complex[Array, "users users users"]:
    """Each user's receiver counts the errors of other users, and so has a whitening of its own."""
    antennas, count, users = scaled.real.shape
    aps = (
        jnp.broadcast_to(jnp.arange(count), (users, count))
        if clusters.aps is None
        else clusters.aps
    )
    # In real arithmetic, with an AP's real parts and then its imaginary parts as the rows.
    rows = materialise(jnp.concatenate(scaled).swapaxes(0, 1))
    rows = materialise(rows.at[aps].get(mode="promise_in_bounds"))
    real, imag = (
        x.transpose(2, 3, 0, 1)[aps, jnp.arange(users)[:, None]]
        for x in _mixed(noise.partial_inverse)
    )
    inverse = materialise(jnp.block([[real, -imag], [imag, real]]))
    whitened = sum(inverse[..., n, None] * rows[:, :, None, n] for n in range(2 * antennas))
    return _unpacked(
        rows.reshape(users, -1, users).mT @ materialise(whitened).reshape(users, -1, users)
    )


def _user_by_user(name: str, scaled: Links, noise: NoiseCovariances, clusters: Clusters) -> Links:
    """On each user's own APs alone, in memory that suits a large network."""
    assert clusters.serving is not None
    links, (antennas, count, users) = scaled.joined(), scaled.real.shape
    near = neighbours(clusters.serving) | (name == "centralized_mmse")
    inverse = noise.partial_inverse if name == "centralized_p_mmse" else noise.inverse
    inverses = jnp.broadcast_to(inverse.joined(), (antennas, antennas, count, users))

    def solve(user: Array) -> Array:
        aps, serves = clusters.aps_of(user, count)
        own = whitened = jnp.where(serves[:, None] & near[user], links[:, aps], 0)
        if name != "centralized_p_rzf":
            whitened = jnp.einsum("abm,bmk->amk", inverses[:, :, aps, user], own)
        own, whitened = own.reshape(-1, users), whitened.reshape(-1, users)
        return solve_ridge_column(own, whitened, user).reshape(antennas, -1)

    solved = for_each(solve, jnp.arange(users))
    return Split.of(jnp.stack([clusters.at_aps(solved[:, n], count) for n in range(antennas)]))


def _whitened(name: str, scaled: Links, noise: NoiseCovariances) -> Links:
    return scaled if name == "centralized_p_rzf" else split.apply_hermitian(noise.inverse, scaled)


def _solve_each(
    grams: Complex[Array, "users users users"], included: Bool[Array, "users users"] | None
) -> Complex[Array, "users users"]:
    """Row k is (I + G_k)⁻¹e_k, over the users that k's receiver includes."""
    identity = jnp.eye(len(grams), dtype=grams.dtype)
    if included is not None:
        grams = jnp.where(included[:, :, None] & included[:, None], grams, 0)
    return solve_hermitian(grams + identity, identity[..., None])[..., 0]


def _mixed(values: Split) -> Split:
    """Times 1 − j: the real part of a Hermitian product with it is that product, packed."""
    return Split(values.real + values.imag, values.imag - values.real)


def _unpacked(packed: Float[Array, "*batch size size"]) -> Complex[Array, "*batch size size"]:
    return lax.complex((packed + packed.mT) / 2, (packed - packed.mT) / 2)


def _times(links: Links, matrix: Complex[Array, "users users"]) -> Links:
    real, imag = matrix.real, matrix.imag
    return Split(links.real @ real - links.imag @ imag, links.real @ imag + links.imag @ real)
