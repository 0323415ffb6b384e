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

from pcmc.model.network import Network
from pcmc.model.stages import Samples, Stage
from pcmc.numerics import safe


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


@dataclass(frozen=True)
class WithAdcs:
    """A front end, and then the converters. The gradient passes straight through the rounding."""

    front_end: Stage
    bits: int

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
        # Each AP sets one gain, from the mean power of its own samples in the block.
        power = safe.divide(safe.power(y).sum((1, 2)), mask.sum((1, 2), dtype=y.real.dtype))
        deviation = safe.root(power / 2)[:, None, None]
        y = jax.lax.complex(self._convert(y.real, deviation), self._convert(y.imag, deviation))
        distortion = best_step(self.bits)[1]
        added = distortion / (1 - distortion) * power
        return Samples(y, mask, basis, added + (1 if noise is None else noise))

    def _convert(self, x: Array, deviation: Float[Array, "aps 1 1"]) -> Array:
        (step, distortion), half = best_step(self.bits), 2 ** (self.bits - 1)
        cell = jnp.clip(jnp.floor(x * safe.divide(1 / step, deviation)), -half, half - 1)
        # At the best step, Bussgang's gain is 1 − ρ.
        rounded = (cell + 0.5) * deviation * (step / (1 - distortion))
        return jax.lax.stop_gradient(rounded) + (x - jax.lax.stop_gradient(x))
