"""Analog-to-digital converters: a uniform quantiser on each real dimension of each RF chain."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.core.model.network import Network
from pcmc.core.model.stages import Samples, Stage
from pcmc.core.numerics import safe


@functools.cache
def best_step(bits: int) -> tuple[float, float]:
    """The step with the least squared error on a unit Gaussian, and that error ρ."""
    from scipy import optimize, special

    def distortion(log_step: float) -> float:
        edges = math.exp(log_step) * np.arange(2 ** (bits - 1))
        levels = edges + math.exp(log_step) / 2
        chances = -np.diff(special.ndtr(-edges), append=0)
        moments = -np.diff(np.exp(-(edges**2) / 2), append=0) / math.sqrt(2 * math.pi)
        return 1 + 2 * np.sum(levels**2 * chances - 2 * levels * moments)

    # The levels span from 2 to 20 deviations.
    best = optimize.minimize_scalar(distortion, bounds=np.log(np.array([2, 20]) / 2**bits))
    return math.exp(best.x), float(best.fun)


def bussgang_gain(bits: int, share: Array) -> Array:
    """E[x·Q(x)]/E[x²] for a Gaussian x with a `share` of the power that the step is best for.

    By Stein's lemma it is the step times the density, summed over the thresholds. At 1 it is 1 − ρ.
    """
    step, half = best_step(bits)[0], 2 ** (bits - 1)
    variance = jnp.maximum(share, jnp.finfo(share.dtype).tiny)
    thresholds = step * jnp.arange(1, half, dtype=share.dtype)
    at_other_thresholds = jnp.exp(-(thresholds**2) / (2 * variance[..., None])).sum(-1)
    return step * (1 + 2 * at_other_thresholds) / jnp.sqrt(2 * math.pi * variance)


@dataclass(frozen=True)
class WithAdcs:
    """A front end, and then the converters. The gradient passes straight through the rounding."""

    front_end: Stage
    bits: int
    # Given if pilots and payload differ in power, so that Bussgang's gain differs between them.
    pilot_positions: tuple[int, ...] | None = None

    def __call__(
        self,
        key: PRNGKeyArray,
        received: Array,
        network: Network,
        *,
        rf_chains: int,
        **options: Any,
    ) -> Samples:
        function = functools.partial(self.front_end.function, **options)
        analog = dataclasses.replace(self.front_end, function=function)
        y, mask, basis, noise = analog.samples(key, received, network, rf_chains)
        step, distortion = best_step(self.bits)
        # Each AP sets one full scale for the block, from the mean power of its own samples.
        if self.pilot_positions is None:
            power = _mean_power(y, mask)
            bussgang: Array | float = 1 - distortion
        else:
            is_payload = ~np.isin(np.arange(y.shape[2]), self.pilot_positions)
            parts = (~is_payload, is_payload)
            powers = jnp.stack([_mean_power(y * part, mask & part) for part in parts], axis=1)
            # The stronger part sets it, so that neither is clipped.
            power = powers.max(1)
            of_parts = bussgang_gain(self.bits, safe.divide(powers, power[:, None]))
            bussgang = jnp.where(is_payload, of_parts[:, 1, None, None], of_parts[:, 0, None, None])
        deviation, half = safe.root(power / 2)[:, None, None], 2 ** (self.bits - 1)

        def convert(x: Array) -> Array:
            cell = jnp.clip(jnp.floor(x * safe.divide(1 / step, deviation)), -half, half - 1)
            rounded = (cell + 0.5) * deviation * (step / bussgang)
            return jax.lax.stop_gradient(rounded) + (x - jax.lax.stop_gradient(x))

        y = jax.lax.complex(convert(y.real), convert(y.imag))
        added = distortion / (1 - distortion) * power
        return Samples(y, mask, basis, added + (1 if noise is None else noise))


def _mean_power(y: Array, mask: Array) -> Float[Array, " aps"]:
    return safe.divide(safe.power(y).sum((1, 2)), mask.sum((1, 2), dtype=y.real.dtype))
