"""Fading that changes within a block: in time by Jakes's model, in frequency by a delay profile."""

import functools
import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from pcmc.core.model.delay_profiles import DelayProfile, frequency_correlation
from pcmc.core.model.fading import draw_channel
from pcmc.core.model.network import Network
from pcmc.core.model.stages import Fading
from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import uniform
from pcmc.core.numerics.planes import product

# Of the positions' correlation matrix, whose diagonal is 1. A weaker mode is below the noise of
# any link with an SNR under 80 dB.
_LEAST_EIGENVALUE = 1e-8
# Estimating a mode with a lower SNR would remove hardly any of its error.
_LEAST_MODE_SNR = 0.2


def count_waves(doppler: float, symbols: int) -> int:
    """Enough cosines and sines that the correlation is right to 1e-6 at every lag."""
    phase = 2 * math.pi * doppler * symbols
    return 2 * math.ceil((phase + 6 * phase ** (1 / 3) + 2) / 4)


def waves(doppler: float, symbols: int) -> np.ndarray:
    """W, (waves, symbols), with WᵀW = J₀(2π·doppler·lag).

    It is Gauss and Chebyshev's rule for the integral over the angle of arrival.
    """
    count = count_waves(doppler, symbols)
    shifts = 2 * np.pi * doppler * np.cos(np.pi * (np.arange(count // 2) + 0.5) / count)
    phases = shifts[:, None] * np.arange(symbols)
    return np.concatenate([np.cos(phases), np.sin(phases)]) * (2 / count) ** 0.5


@dataclass(frozen=True)
class Variation:
    """How every link changes over a grid. Called, it is the fading stage that draws such links."""

    # The largest Doppler shift times the length of an OFDM symbol.
    doppler: float
    symbols: int
    subcarriers: int = 1
    profile: DelayProfile = "none"
    # The RMS delay spread times the spacing of the subcarriers.
    spread: float = 0

    @functools.cached_property
    def modes(self) -> np.ndarray:
        """B, (modes, positions), with E[h_p·h_q*] = Σ_w B[w, p]·B[w, q]*; the strongest first.

        Each is an eigenvector of the correlation, times the root of its eigenvalue.
        """
        _, roots, vectors = np.linalg.svd(waves(self.doppler, self.symbols), full_matrices=False)
        in_time = roots[:, None] * vectors
        lags = np.arange(1 - self.subcarriers, self.subcarriers)
        by_lag = frequency_correlation(self.profile, self.spread * lags)
        places = np.arange(self.subcarriers)
        values, vectors = np.linalg.eigh(by_lag[places[:, None] - places + places[-1]])
        in_frequency = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        eigenvalues = np.outer(roots**2, values)
        strongest_first = np.argsort(-eigenvalues, axis=None, kind="stable")
        kept = strongest_first[: np.sum(eigenvalues > _LEAST_EIGENVALUE)]
        time, frequency = np.unravel_index(kept, eigenvalues.shape)
        modes = (in_time[time, :, None] * in_frequency[frequency, None]).reshape(len(kept), -1)
        # LAPACK may give an eigenvector any phase, and a draw must not depend on the machine.
        return modes * np.exp(-1j * np.angle(modes[:, :1]))

    def modes_above_noise(self, snr: float) -> int:
        """How many modes a link of this SNR can show, even with every symbol known."""
        eigenvalues = np.sum(abs(self.modes) ** 2, axis=1)
        return max(1, int(np.sum(snr * eigenvalues > _LEAST_MODE_SNR)))

    def __call__(self, key: PRNGKeyArray, network: Network, *, antennas: int, slots: int) -> Fading:
        """Independent draws of the scattered channel weight a few waves, so it is Gaussian."""
        gains, (scatter_key, sight_key) = network.gains, jax.random.split(key)
        times = np.arange(slots) // self.subcarriers
        is_flat = self.profile == "none"
        basis = waves(self.doppler, self.symbols)[:, times] if is_flat else self.modes
        weights = jax.vmap(
            lambda key: draw_channel(key, gains, antennas=antennas, scattering=network.scattering),
            out_axes=-1,
        )(jax.random.split(scatter_key, len(basis)))
        if is_flat:
            real = jnp.asarray(basis, gains.dtype)
            channel = jax.lax.complex(weights.real @ real, weights.imag @ real)
        else:
            channel = product(weights, jnp.asarray(basis, weights.dtype))
        if network.line_of_sight is not None:
            # One ray, at a random angle to the user's motion, has the same correlation on average.
            start, angle = 2 * jnp.pi * uniform(sight_key, (2, *gains.shape, 1), gains.dtype)
            cycles = self.doppler * jnp.cos(angle) * jnp.asarray(times, gains.dtype)
            ray = safe.rescale(network.line_of_sight, safe.root(gains)[..., None])
            turn = jnp.exp(1j * (start + 2 * jnp.pi * cycles))
            channel += ray.swapaxes(1, 2)[..., None] * turn[:, None]
        return Fading(channel, network.correlation)
