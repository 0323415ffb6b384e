"""The MMSE estimate from pilots with its error covariance, which combiners and rates need.

These solves have the size of the pilots, where those of `linear` have the size of the users. With
40 correlated users on 10 pilots they are six times as fast, but in single precision they hold only
to about 65 dB.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.interface import Observation
from pcmc.core.numerics import safe, split
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.lapack import cholesky, for_each
from pcmc.core.numerics.planes import product, weighted_sum
from pcmc.core.numerics.ranges import GAIN, NON_NEGATIVE
from pcmc.core.numerics.solves import solve_positive

Covariances: TypeAlias = Complex[Array, "aps users antennas antennas"]


class Posterior(NamedTuple):
    channel: Complex[Array, "aps antennas users"]
    error_covariance: Covariances


@checked(gains=GAIN, noise_variance=NON_NEGATIVE)
def pilot_mmse(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    pilots: Complex[Array, "users pilot_slots"],
    *,
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    correlation: Complex[Array, "aps users antennas antennas"] | None = None,
) -> Posterior:
    """`lmmse_channel` on the pilots, and each link's error covariance C = R − R AᴴΨ⁻¹A R.

    A maps the link to the observed pilot samples, whose covariance is Ψ.

    Args:
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        gains: (aps, users): the mean of |h|² at one antenna, in the units of |y|².
        noise_variance: The receiver noise of one sample, above zero, in the units of |y|².
        correlation: Complex, (aps, users, antennas, antennas), each of trace N_a; default: I.

    Returns:
        `channel`, (aps, antennas, users), in the units of y; and `error_covariance`,
        (aps, users, antennas, antennas), in the units of |y|².

    Examples:
        >>> import numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> h, c = pcmc.pilot_mmse(y, mask, [[1 + 0j]], gains=np.ones((3, 1)), noise_variance=1)
        >>> np.allclose(h, 0.5), np.allclose(c, 0.5 * np.eye(2), atol=1e-5)
        (True, True)
    """
    require_count("pilots.shape[1]", pilots.shape[1], most=y.shape[2])
    unit = safe.noise_unit(noise_variance, y.dtype)
    prior = covariances(safe.in_squared_units(gains, unit), correlation, y.shape[1], y.dtype)
    channel, errors = condition(safe.rescale(y, 1 / unit), mask, pilots.astype(y.dtype), prior)
    return Posterior(safe.rescale(channel, unit), safe.rescale(errors, unit**2))


def covariances(
    gains: Float[Array, "aps users"],
    correlation: Covariances | None,
    antennas: int,
    dtype: jnp.dtype,
) -> Covariances:
    shapes = jnp.eye(antennas, dtype=dtype) if correlation is None else correlation.astype(dtype)
    return safe.rescale(shapes, gains[..., None, None].astype(shapes.real.dtype))


def condition(y: Array, mask: Array, pilots: Array, prior: Covariances) -> Posterior:
    """With any switches and any pilots, in units of the noise."""
    (users, length), antennas = pilots.shape, y.shape[1]
    size, overlaps = length * antennas, pilots[:, :, None] * pilots[:, None].conj()

    def at_one_ap(y: Array, mask: Array, prior: Array) -> Posterior:
        observed = mask[:, :length].T.ravel()
        matrix = jnp.einsum("ktu,kab->taub", overlaps, prior).reshape(size, size)
        matrix = jnp.where(observed[:, None] & observed, matrix, 0) + jnp.eye(size, dtype=y.dtype)
        cross = (pilots.T[:, None, :, None] * prior.swapaxes(0, 1)).reshape(size, -1)
        columns = jnp.concatenate([cross, y[:, :length].T.reshape(size, 1)], axis=1)
        whitened = jax.scipy.linalg.solve_triangular(
            cholesky(matrix), jnp.where(observed[:, None], columns, 0), lower=True
        )
        links = whitened[:, :-1].reshape(size, users, antennas)
        explained = jnp.einsum("ska,skb->kab", links.conj(), links)
        return Posterior(jnp.einsum("ska,s->ak", links.conj(), whitened[:, -1]), prior - explained)

    return for_each(at_one_ap, y, mask, prior)


class MmseFilters(NamedTuple):
    """The MMSE estimator of one layout, for no switches and equal or orthogonal pilots."""

    pilots: Complex[Array, "users pilot_slots"]
    prior: Covariances
    # R Ψ⁻¹.
    gain: Covariances
    # Its adjoint, as (antennas, antennas, aps, users).
    adjoint: split.Split
    errors: Covariances

    @classmethod
    def of(cls, pilots: Complex[Array, "users pilot_slots"], prior: Covariances) -> "MmseFilters":
        energy, antennas = shared_energy(pilots), prior.shape[-1]
        own = jnp.diag(jnp.diagonal(energy))
        # Summed without the user itself, so that a small error is no difference of large terms.
        others = weighted_sum(energy - own, prior.swapaxes(0, 1)).swapaxes(0, 1)
        others += jnp.eye(antennas, dtype=energy.dtype)
        total = others + safe.rescale(prior, jnp.diagonal(energy)[:, None, None])
        solved = solve_positive(total.transpose(2, 3, 0, 1), prior.transpose(2, 3, 0, 1))
        gain = solved.transpose(2, 3, 1, 0).conj()
        errors = jnp.sum(gain[..., None] * others[..., None, :, :], axis=-2)
        return cls(pilots, prior, gain, split.Split.of(solved), (errors + errors.conj().mT) / 2)

    def apply(self, y: Complex[Array, "aps antennas slots"]) -> Posterior:
        matched = split.Split.of(
            product(y[..., : self.pilots.shape[1]], self.pilots.conj().T).swapaxes(0, 1)
        )
        estimate = split.inner(self.adjoint, matched.at(slice(None), None))
        return Posterior(estimate.joined().swapaxes(0, 1), self.errors)


def pilot_posterior(observation: Observation) -> Posterior:
    """In a sweep, where the noise is 1 and every slot observes `rf_chains` antennas."""
    antennas = observation.y.shape[1]
    prior = covariances(observation.gains, observation.correlation, antennas, observation.y.dtype)
    if observation.rf_chains == antennas:
        return MmseFilters.of(observation.pilots, prior).apply(observation.y)
    return condition(observation.y, observation.mask, observation.pilots, prior)


def shared_energy(pilots: Complex[Array, "users pilot_slots"]) -> Float[Array, "users users"]:
    """The energy of the pilot that two users share, or zero."""
    overlaps = (pilots @ pilots.conj().T).real
    return jnp.where(overlaps > jnp.diagonal(overlaps) / 2, overlaps, 0)
