"""Each bit's log-likelihood ratio, from whatever a receiver has. None of it uses the truth.

A symbol's bits are the Gray codes of its two levels. Arrays of them are (users, bits, 2, data),
with the most significant bit first, and the real part before the imaginary.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float
from scipy import optimize, special

from pcmc.core.model.signals import Modulation, amplitudes, equalised, nearest_levels
from pcmc.core.numerics import loops

_FITTING_STEPS = 4
# Without any noise to be seen, the ratio between neighbouring levels is taken to be this.
_SUREST = 20


def _gray_codes(modulation: Modulation) -> np.ndarray:
    """Each level's bits, as (bits, levels)."""
    numbers = np.arange(len(amplitudes(modulation)))
    places = np.arange(int(math.log2(len(numbers))))[::-1]
    return ((numbers ^ numbers >> 1) >> places[:, None] & 1).astype(bool)


def bits_of(
    symbols: Complex[Array, "users data"], modulation: Modulation
) -> Bool[Array, "users bits 2 data"]:
    bits = jnp.asarray(_gray_codes(modulation))[:, nearest_levels(symbols, modulation)]
    return jnp.moveaxis(bits, 2, 0)


def from_level_ratios(
    ratios: Float[Array, "edges 2 users data"], modulation: Modulation
) -> Float[Array, "users bits 2 data"]:
    """From each level's ratio over the one below it, by the likeliest level with each bit value."""
    likelihoods = jnp.cumsum(jnp.pad(ratios, ((1, 0), (0, 0), (0, 0), (0, 0))), axis=0)
    each = [
        likelihoods[np.flatnonzero(~is_one)].max(0) - likelihoods[np.flatnonzero(is_one)].max(0)
        for is_one in _gray_codes(modulation)
    ]
    return jnp.moveaxis(jnp.stack(each), 2, 0)


def from_statistic(
    statistic: Complex[Array, "users data"], modulation: Modulation
) -> Float[Array, "users bits 2 data"]:
    """From soft symbols of any scale, taken to be a gain times the symbols plus Gaussian noise.

    Each user's gain and noise are fitted to its own statistic, by expectation maximisation.
    """
    scaled = equalised(statistic, modulation)
    parts, levels = jnp.stack([scaled.real, scaled.imag]), amplitudes(modulation)
    points = jnp.asarray(levels, parts.dtype)[:, None, None, None]
    least = float(levels[1] - levels[0]) ** 2 / (2 * _SUREST)

    def mean(x: Array) -> Float[Array, "users 1"]:
        return x.mean((0, 2))[:, None]

    def fit(expected: Array, expected_square: Array) -> tuple[Array, Array]:
        gain = mean(parts * expected) / mean(expected_square)
        return gain, jnp.maximum(mean(parts**2) - gain * mean(parts * expected), least)

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        gain, variance = state
        chances = jax.nn.softmax(-((parts - gain * points) ** 2) / (2 * variance), axis=0)
        expected, expected_square = (jnp.tensordot(points.ravel() ** n, chances, 1) for n in (1, 2))
        return fit(expected, expected_square), None

    nearest = points.ravel()[nearest_levels(scaled, modulation)]
    gain, variance = loops.scan(step, fit(nearest, nearest**2), length=_FITTING_STEPS)[0]
    return _in_gaussian_noise(parts, gain, variance, modulation)


def from_decisions(
    decided: Complex[Array, "users data"], modulation: Modulation, rate: float
) -> Float[Array, "users bits 2 data"]:
    """From hard decisions, which do not show how often they are wrong.

    So they are taken to be wrong as often as a code of this rate can bear. Their scale matters most
    near that error rate.
    """
    levels = amplitudes(modulation)
    sureness = _SUREST
    if rate < 1:
        # At this error rate, a binary symmetric channel's capacity equals the code's rate.
        wrong = optimize.brentq(
            lambda p: (special.entr(p) + special.entr(1 - p)) / math.log(2) - (1 - rate), 0, 0.5
        )
        sureness = min(-special.logit(wrong), _SUREST)
    variance = float(levels[1] - levels[0]) ** 2 / (2 * sureness)
    return _in_gaussian_noise(jnp.stack([decided.real, decided.imag]), 1.0, variance, modulation)


def _in_gaussian_noise(
    parts: Float[Array, "2 users data"],
    gain: Array | float,
    variance: Array | float,
    modulation: Modulation,
) -> Float[Array, "users bits 2 data"]:
    levels = amplitudes(modulation)
    edges, step = (levels[1:] + levels[:-1]) / 2, float(levels[1] - levels[0])
    ratios = [gain * step * (parts - gain * float(edge)) / variance for edge in edges]
    return from_level_ratios(jnp.stack(ratios), modulation)
