"""What the two matrix-completion algorithms share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, PRNGKeyArray

from pcmc.core.estimators.interface import Messages
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar
from pcmc.core.numerics.planes import Planes
from pcmc.core.privacy.mechanism import noisy_grams

# A function of the rows J behind the APs' Gram matrices in one round.
Summarise: TypeAlias = Callable[[Planes], Any]


class Completion(NamedTuple):
    signal: Complex[Array, "aps antennas slots"]
    # The pilot slots' rows of Σ v vᴴ over the broadcast vectors, from which symbols are decoded.
    pilot_rows: Complex[Array, "pilot_slots slots"]
    # All rounds' messages would not fit in memory. This gives a summary of the first round's and
    # the sum of the summaries of the others, along a first axis. With `kept` rounds, the last
    # entry is the sum of all from that round on.
    sent: Callable[..., Any]
    # Frank-Wolfe's λ̃·v̂, or the SVD's V̂ᵀ.
    broadcast: Complex[Array, "rounds_or_rank slots"]

    def messages(self, keys: PRNGKeyArray, deviation: Array | None) -> Messages:
        """All that was sent, given each round's key and the deviation of the summed noise."""
        noise = 0.0 if deviation is None else deviation
        return Messages(noisy_grams(keys, self.sent, noise, len(self.signal), None), self.broadcast)


def to_working_units(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    noise_std: Scalar,
) -> tuple[Array, Array | None, Array]:
    """Samples and the summed noise's deviation in a unit that keeps both moderate, and the unit."""
    y = jnp.where(mask, y, 0)
    noise_amplitude = noise_std**0.5 if isinstance(noise_std, float) else safe.root(noise_std)
    unit = safe.magnitude(y)
    unit *= safe.magnitude(jnp.maximum(jnp.asarray(noise_amplitude, unit.dtype) / unit, 0.5))
    deviation = len(y) ** 0.5 * safe.in_squared_units(noise_std, unit)
    noiseless = isinstance(noise_std, float) and noise_std == 0
    return safe.rescale(y, 1 / unit), None if noiseless else deviation, unit
