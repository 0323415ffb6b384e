"""A caller's draws of one layout, with their combiners, for the public functions."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from pcmc.core.estimators.pilot_mmse import Posterior
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, require
from pcmc.core.rates.clusters import Clusters, Serving
from pcmc.core.rates.combining import (
    AnyCombiner,
    Combining,
    Links,
    NoiseCovariances,
    Powers,
    links_of,
)
from pcmc.core.rates.own_combiner import link_energies

Draws: TypeAlias = Complex[Array, "realizations aps antennas users"]
Errors: TypeAlias = Complex[Array, "*first aps users antennas antennas"]


class Combined(NamedTuple):
    """One layout's draws and their combiners, in units of the noise."""

    clusters: Clusters
    powers: Powers
    # These have a first axis of realizations.
    estimates: Links
    channels: Links
    noise: NoiseCovariances
    combiners: Links


def combined(
    combiner: AnyCombiner,
    estimates: Array,
    channels: Array,
    errors: Array,
    noise_variance: Scalar,
    serving: Serving,
    powers: Powers | None,
    gains: Array | None = None,
) -> Combined:
    """Without `gains`, a user's combiner gets the mean energy at a connected antenna."""
    unit, count = safe.noise_unit(noise_variance, estimates.dtype), len(estimates)
    if combiner == "small_cell" and not isinstance(serving, jax.core.Tracer):
        counts = estimates.shape[1] if serving is None else np.asarray(serving).sum(0)
        require(
            bool(np.all(counts == 1)), "for small_cell, `serving` must mark one AP for each user"
        )
    require(
        errors.shape[:-4] in ((), (count,)),
        f"`error_covariance` must have no first axis, or one of {count} realizations",
    )
    estimates, channels = (safe.rescale(x, 1 / unit) for x in (estimates, channels))
    errors = jnp.broadcast_to(safe.rescale(errors, 1 / unit**2), (count, *errors.shape[-4:]))
    powers = jnp.ones(estimates.shape[-1], unit.dtype) if powers is None else powers
    if gains is None:
        energies = jax.vmap(link_energies)(estimates, errors)
        num_connected = jnp.sum(energies.sum(3, keepdims=True) != 0, (0, 2), unit.dtype)
        gains = safe.divide(energies.sum((0, 2)), num_connected)
    else:
        gains = gains / unit**2
    clusters = Clusters(serving)

    def of_realization(posterior: Posterior) -> tuple[Links, NoiseCovariances, Links]:
        combining = Combining.of(posterior, gains, powers, clusters)
        return combining.estimate, combining.noise, combining.by_user(combiner)

    estimated, noise, weights = jax.vmap(of_realization)(Posterior(estimates, errors))
    return Combined(clusters, powers, estimated, jax.vmap(links_of)(channels), noise, weights)
