"""Pilots, constellations and symbol decisions."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Int, PRNGKeyArray

from pcmc.numerics import safe
from pcmc.numerics.checks import require, require_count
from pcmc.numerics.draws import uniform

Modulation = Literal["qpsk", "16qam"]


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

    Example:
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
    sides = {"qpsk": 2, "16qam": 4}
    require(modulation in sides, f"`modulation` must be 'qpsk' or '16qam', not {modulation!r}")
    levels = np.arange(1 - sides[modulation], sides[modulation], 2)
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
    """Hard decisions. Averaging shrinks the statistic, so each user is first set to unit power."""
    equalised = safe.unit_norm(statistic, axis=1) * statistic.shape[1] ** 0.5
    levels = jnp.asarray(amplitudes(modulation), statistic.real.dtype)
    return lax.complex(*levels[nearest_levels(equalised, modulation)])
