"""Small-scale fading: Rayleigh, spatially correlated, and Rician."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from pcmc.numerics import safe
from pcmc.numerics.checks import checked, require_count
from pcmc.numerics.draws import complex_normal, uniform
from pcmc.numerics.fusion import materialise
from pcmc.numerics.split import Split, inner


@checked
def draw_channel(
    key: PRNGKeyArray,
    gains: Float[Array, "aps users"],
    *,
    antennas: int,
    scattering: Complex[Array, "aps users antennas antennas"] | None = None,
    line_of_sight: Complex[Array, "aps users antennas"] | None = None,
) -> Complex[Array, "aps antennas users"]:
    """One draw of every link: h = √β·(A g + e^{iφ} b), with g ~ CN(0, I) and φ uniform.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        gains: β, (aps, users), linear, in any unit of power.
        antennas: N_a (static).
        scattering: A, complex, (aps, users, antennas, antennas): a square root of the scattered
            part's correlation. Default: the identity.
        line_of_sight: b, complex, (aps, users, antennas), without units. Default: zero.

    Returns:
        H, complex, (aps, antennas, users), in the units of √gains.

    Example:
        >>> import jax, numpy as np, pcmc
        >>> h = pcmc.draw_channel(jax.random.key(0), np.full((500, 2), 9.0), antennas=4)
        >>> h.shape, round(float(np.mean(abs(h) ** 2)))
        ((500, 4, 2), 9)
    """
    require_count("antennas", antennas)
    scatter_key, phase_key = jax.random.split(key)
    fading = complex_normal(scatter_key, (*gains.shape, antennas), gains.dtype)
    if scattering is not None:
        columns = Split.of(scattering.transpose(3, 2, 0, 1)).conj()
        fading = (
            inner(columns, Split.of(fading.transpose(2, 0, 1)[:, None])).joined().transpose(1, 2, 0)
        )
    if line_of_sight is not None:
        phase = 2 * jnp.pi * uniform(phase_key, (*gains.shape, 1), gains.dtype)
        fading += jnp.exp(1j * phase) * line_of_sight
    return materialise(safe.rescale(fading, safe.root(gains)[..., None]).swapaxes(1, 2))


def steering_vector(
    azimuth: Float[Array, "*links"], elevation: Float[Array, "*links"], antennas: int
) -> Complex[Array, "*links antennas"]:
    """The response of a half-wavelength uniform linear array; angles in radians."""
    phase = jnp.pi * jnp.sin(azimuth) * jnp.cos(elevation)
    return jnp.exp(1j * phase[..., None] * jnp.arange(antennas, dtype=phase.dtype))


@checked
def local_scattering(
    azimuth: Float[Array, "*links"],
    elevation: Float[Array, "*links"],
    *,
    antennas: int,
    azimuth_spread: float,
    elevation_spread: float,
) -> Complex[Array, "*links antennas antennas"]:
    """The spatial correlation of a half-wavelength linear array under local scattering.

    R[a, b] = E[exp(jπ·(a − b)·sin(azimuth + u)·cos(elevation + v))], with u and v Gaussian.

    Args:
        azimuth: Radians from the array's broadside, in any shape.
        elevation: Radians, shaped like `azimuth`.
        antennas: N_a (static).
        azimuth_spread: The deviation of u, in radians (static).
        elevation_spread: The deviation of v, in radians (static).

    Returns:
        R, complex, (*azimuth.shape, antennas, antennas), with trace N_a.

    Example:
        >>> import pcmc
        >>> r = pcmc.local_scattering(0.0, 0.0, antennas=2, azimuth_spread=0.2, elevation_spread=0)
        >>> round(float(r[0, 1].real), 2)
        0.83
    """
    require_count("antennas", antennas)
    across, across_weights = _gaussian_grid(azimuth_spread, antennas, azimuth.dtype)

    def add_elevation(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        offset, weight = node
        responses = steering_vector(
            azimuth[..., None] + across, elevation[..., None] + offset, antennas
        )
        return total + weight * jnp.sum(responses * across_weights[:, None], axis=-2), None

    zeros = jnp.zeros((*azimuth.shape, antennas), jnp.result_type(azimuth, 1j))
    grid = _gaussian_grid(elevation_spread, antennas, azimuth.dtype)
    column = lax.scan(add_elevation, zeros, grid)[0]
    lag = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    return jnp.where(lag >= 0, column[..., abs(lag)], column[..., abs(lag)].conj())


def _gaussian_grid(spread: float, antennas: int, dtype: jnp.dtype) -> tuple[Array, Array]:
    # The trapezoid rule is spectrally accurate once it resolves the array's fastest phase.
    bandwidth = spread * (math.pi * antennas + 4) + 6
    nodes = np.linspace(-6, 6, math.ceil(12 * bandwidth / (2 * math.pi)) + 1)
    weights = np.exp(-(nodes**2) / 2)
    return jnp.asarray(spread * nodes, dtype), jnp.asarray(weights / weights.sum(), dtype)
