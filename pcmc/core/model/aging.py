"""Fading that changes from slot to slot, with Jakes's correlation J₀(2π·doppler·lag)."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.core.model.fading import draw_channel
from pcmc.core.model.network import Network
from pcmc.core.model.stages import Fading
from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import uniform


def count_waves(doppler: float, slots: int) -> int:
    """Enough cosines and sines that the correlation is right to 1e-6 at every lag."""
    phase = 2 * math.pi * doppler * slots
    return 2 * math.ceil((phase + 6 * phase ** (1 / 3) + 2) / 4)


def waves(doppler: float, slots: int, dtype: jnp.dtype) -> Float[Array, "waves slots"]:
    """W with WᵀW = J₀, by Gauss and Chebyshev's rule for its integral over the angle of arrival."""
    count = count_waves(doppler, slots)
    shifts = 2 * np.pi * doppler * np.cos(np.pi * (np.arange(count // 2) + 0.5) / count)
    phases = jnp.asarray(shifts, dtype)[:, None] * jnp.arange(slots, dtype=dtype)
    return jnp.concatenate([jnp.cos(phases), jnp.sin(phases)]) * (2 / count) ** 0.5


@dataclass(frozen=True)
class JakesFading:
    """Independent draws of the scattered channel weight a few waves, so it is exactly Gaussian."""

    doppler: float

    def __call__(self, key: PRNGKeyArray, network: Network, *, antennas: int, slots: int) -> Fading:
        gains, (scatter_key, sight_key) = network.gains, jax.random.split(key)
        basis = waves(self.doppler, slots, gains.dtype)
        weights = jax.vmap(
            lambda key: draw_channel(key, gains, antennas=antennas, scattering=network.scattering),
            out_axes=-1,
        )(jax.random.split(scatter_key, len(basis)))
        channel = jax.lax.complex(weights.real @ basis, weights.imag @ basis)
        if network.line_of_sight is not None:
            # One ray, at a random angle to the user's motion, has the same correlation on average.
            start, angle = 2 * jnp.pi * uniform(sight_key, (2, *gains.shape, 1), gains.dtype)
            cycles = self.doppler * jnp.cos(angle) * jnp.arange(slots, dtype=gains.dtype)
            ray = safe.rescale(network.line_of_sight, safe.root(gains)[..., None])
            turn = jnp.exp(1j * (start + 2 * jnp.pi * cycles))
            channel += ray.swapaxes(1, 2)[..., None] * turn[:, None]
        return Fading(channel, network.correlation)
