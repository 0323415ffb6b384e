"""Pilots, constellations and symbol decisions."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Int, PRNGKeyArray

from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import require, require_count
from pcmc.core.numerics.draws import uniform

Modulation = Literal["qpsk", "16qam", "64qam", "256qam"]
_LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}
# Gains that are tried for a dense constellation, around the one that gives unit power.
_TRIAL_GAINS = np.geomspace(0.7, 1.4, 71)


def constellation_size(modulation: str) -> int:
    return _LEVELS[modulation] ** 2


def dft_pilots(
    users: int, length: int | None = None, *, unit_power: bool = False
) -> Complex[Array, "users length"]:
    """Orthogonal pilots: P[k, t] = exp(−2πj·(k mod length)·t/length), scaled.

    Args:
        users: K.
        length: τ_p, in slots; default: K. Below K, user k has pilot k mod `length`.
        unit_power: True gives each symbol unit power; False gives each pilot unit energy.

    Returns:
        P, complex, (users, length).

    Examples:
        >>> import pcmc
        >>> pcmc.dft_pilots(3, 2, unit_power=True).real.tolist()
        [[1.0, 1.0], [1.0, -1.0], [1.0, 1.0]]
    """
    length = users if length is None else length
    require_count("users", users)
    require_count("length", length)
    phases = np.outer(np.arange(users) % length, np.arange(length)) / length
    return jnp.asarray(np.exp(-2j * np.pi * phases) / (1 if unit_power else np.sqrt(length)))


def amplitudes(modulation: Modulation) -> np.ndarray:
    """The levels of each real dimension, for symbols of unit mean power."""
    require(modulation in _LEVELS, f"`modulation` must be in {tuple(_LEVELS)}, not {modulation!r}")
    levels = np.arange(1 - _LEVELS[modulation], _LEVELS[modulation], 2)
    return levels / np.sqrt(2 * np.mean(levels**2))


def draw_symbols(
    key: PRNGKeyArray, users: int, slots: int, modulation: Modulation, dtype: jnp.dtype
) -> Complex[Array, "users slots"]:
    levels = jnp.asarray(amplitudes(modulation), dtype)
    parts = levels[(uniform(key, (slots, users, 2), dtype) * len(levels)).astype(jnp.int32)]
    return lax.complex(parts[..., 0], parts[..., 1]).T


def nearest_levels(
    symbols: Complex[Array, "users slots"], modulation: Modulation
) -> Int[Array, "2 users slots"]:
    """The index of the nearest level in each real dimension."""
    levels = amplitudes(modulation)
    thresholds = jnp.asarray((levels[1:] + levels[:-1]) / 2, symbols.real.dtype)
    return jnp.sum(jnp.stack([symbols.real, symbols.imag])[..., None] > thresholds, axis=-1)


def decide(
    statistic: Complex[Array, "users slots"], modulation: Modulation
) -> Complex[Array, "users slots"]:
    """Hard decisions on a statistic of any scale."""
    levels = jnp.asarray(amplitudes(modulation), statistic.real.dtype)
    return lax.complex(*levels[nearest_levels(equalised(statistic, modulation), modulation)])


def equalised(
    statistic: Complex[Array, "users slots"], modulation: Modulation
) -> Complex[Array, "users slots"]:
    """On the constellation's scale. Averaging shrinks it, so each user is set to unit power."""
    scaled = safe.unit_norm(statistic, axis=1) * statistic.shape[1] ** 0.5
    levels = amplitudes(modulation)
    return _fitted_to_constellation(scaled, levels) if len(levels) > 4 else scaled


def _fitted_to_constellation(symbols: Array, levels: np.ndarray) -> Complex[Array, "users slots"]:
    """Each user's symbols at the gain that puts them nearest to the constellation.

    A block's own power varies by several percent, which would move the outer points of 64-QAM.
    """
    parts = jnp.concatenate([symbols.real, symbols.imag], axis=1)
    gains, lowest = jnp.asarray(_TRIAL_GAINS, parts.dtype), float(levels[0])
    step = float(levels[1] - levels[0])
    scaled = gains[:, None, None] * parts
    nearest = lowest + step * jnp.clip(jnp.round((scaled - lowest) / step), 0, len(levels) - 1)
    best = jnp.sum((scaled - nearest) ** 2, axis=2).argmin(0)
    points = nearest[best, jnp.arange(len(parts))]
    gain = safe.divide(jnp.sum(points**2, axis=1), jnp.sum(points * parts, axis=1))
    return safe.rescale(symbols, gain[:, None])
