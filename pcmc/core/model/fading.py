"""Small-scale fading: Rayleigh, spatially correlated, and Rician."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from pcmc.core.model.network import Network
from pcmc.core.model.stages import Fading
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import checked, require_count
from pcmc.core.numerics.draws import complex_normal, uniform
from pcmc.core.numerics.ranges import COUNT, FINITE, GAIN, NON_NEGATIVE
from pcmc.core.numerics.split import Split, inner
from pcmc.core.numerics.xla_barriers import materialise

_SMALLEST_TERM = 1e-15


@checked(gains=GAIN, antennas=COUNT)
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

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> h = pcmc.draw_channel(jax.random.key(0), np.full((500, 2), 9.0), antennas=4)
        >>> h.shape, round(float(np.mean(abs(h) ** 2)))
        ((500, 4, 2), 9)
    """
    require_count("antennas", antennas)
    scatter_key, phase_key = jax.random.split(key)
    white = complex_normal(scatter_key, (*gains.shape, antennas), gains.dtype)
    phase = 2 * jnp.pi * uniform(phase_key, (*gains.shape, 1), gains.dtype)
    return channel_from(white, phase, gains, scattering, line_of_sight)


def channel_from(
    white: Complex[Array, "aps users antennas"],
    phase: Float[Array, "aps users 1"],
    gains: Float[Array, "aps users"],
    scattering: Array | None,
    line_of_sight: Array | None,
) -> Complex[Array, "aps antennas users"]:
    """The channel that `draw_channel` makes of its random numbers."""
    fading = white
    if scattering is not None:
        columns = Split.of(scattering.transpose(3, 2, 0, 1)).conj()
        fading = (
            inner(columns, Split.of(white.transpose(2, 0, 1)[:, None])).joined().transpose(1, 2, 0)
        )
    if line_of_sight is not None:
        fading += jnp.exp(1j * phase) * line_of_sight
    return materialise(safe.rescale(fading, safe.root(gains)[..., None]).swapaxes(1, 2))


def steering_vector(
    azimuth: Float[Array, "*links"], elevation: Float[Array, "*links"], antennas: int
) -> Complex[Array, "*links antennas"]:
    """The response of a half-wavelength uniform linear array; angles in radians."""
    phase = jnp.pi * jnp.sin(azimuth) * jnp.cos(elevation)
    return jnp.exp(1j * phase[..., None] * jnp.arange(antennas, dtype=phase.dtype))


@checked(
    azimuth=FINITE,
    elevation=FINITE,
    antennas=COUNT,
    azimuth_spread=NON_NEGATIVE,
    elevation_spread=NON_NEGATIVE,
)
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

    Examples:
        >>> import pcmc
        >>> r = pcmc.local_scattering(0.0, 0.0, antennas=2, azimuth_spread=0.2, elevation_spread=0)
        >>> round(float(r[0, 1].real), 2)
        0.83
    """
    require_count("antennas", antennas)
    even, odd = _fourier_series(antennas, azimuth_spread, elevation_spread)
    real = _sum_series(even, 0, jnp.cos, azimuth, elevation)
    column = lax.complex(real, _sum_series(odd, 1, jnp.sin, azimuth, elevation))
    lag = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    return jnp.where(lag >= 0, column[..., abs(lag)], column[..., abs(lag)].conj())


@functools.lru_cache(maxsize=16)
def _fourier_series(
    antennas: int, azimuth_spread: float, elevation_spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of E[exp(jπ·d·sin(φ + u)·cos(θ + v))], as (lags d, orders m, orders n).

    Its real part is a series in cos mφ·cos nθ over even orders, and its imaginary part one in
    sin mφ·cos nθ over odd orders. A Gaussian spread σ multiplies order m by exp(−m²σ²/2).
    """
    orders = np.arange(4 * antennas + 24)
    angles = np.linspace(0, 2 * np.pi, 2 * len(orders), endpoint=False)
    phases = np.pi * np.outer(np.sin(angles), np.cos(angles))
    spectra = np.stack(
        [np.fft.fft2(np.exp(1j * lag * phases), norm="forward") for lag in range(antennas)]
    )
    across, up = (
        np.where(orders == 0, 1, 2) * np.exp(-((orders * spread) ** 2) / 2)
        for spread in (azimuth_spread, elevation_spread)
    )
    series = spectra[:, : len(orders), : len(orders)].real * np.outer(across, up)
    count = max(2, 1 + np.argwhere(abs(series) > _SMALLEST_TERM)[:, 1:].max())
    return series[:, :count:2, :count:2], series[:, 1:count:2, 1:count:2]


def _sum_series(
    coefficients: np.ndarray,
    first_order: int,
    wave: Callable[[Array], Array],
    azimuth: Float[Array, "*links"],
    elevation: Float[Array, "*links"],
) -> Float[Array, "*links lags"]:
    orders = jnp.asarray(first_order + 2 * np.arange(coefficients.shape[1]), azimuth.dtype)
    across, up = materialise(
        (wave(azimuth[..., None] * orders), jnp.cos(elevation[..., None] * orders))
    )
    lags = lax.map(
        lambda terms: jnp.sum(across @ terms * up, axis=-1),
        jnp.asarray(coefficients, azimuth.dtype),
    )
    return jnp.moveaxis(lags, 0, -1)


def gaussian_fading(key: PRNGKeyArray, network: Network, *, antennas: int, slots: int) -> Fading:
    """The default `fading.model`: one draw for the whole block."""
    channel = draw_channel(
        key,
        network.gains,
        antennas=antennas,
        scattering=network.scattering,
        line_of_sight=network.line_of_sight,
    )
    return Fading(channel, network.correlation)
