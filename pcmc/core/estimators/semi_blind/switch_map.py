"""Move values between an AP's antennas and the samples that its RF chains took from them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt

from pcmc.core.numerics.platforms import by_platform

_CHOSEN_UP_TO = 8


class SwitchMap(NamedTuple):
    """The switches in two forms: a CPU is faster with products, and a GPU with fewer bytes."""

    switches: Float[Array, "antennas chains*slots"]
    in_use: Float[Array, "chains slots"]
    # Counted from 1; 0 where a chain is idle.
    antenna: UInt[Array, "chains slots"]

    @classmethod
    def of(cls, switches: Float[Array, "antennas samples"], chains: int) -> "SwitchMap":
        numbers = np.arange(1, len(switches) + 1, dtype=np.min_scalar_type(len(switches)))
        antenna = jnp.where(switches > 0, numbers[:, None], 0).max(0)
        return cls(switches, switches.sum(0).reshape(chains, -1), antenna.reshape(chains, -1))

    def where_used(self, values: Float[Array, "users 1 1"]) -> Float[Array, "users chains slots"]:
        return by_platform(
            cpu=lambda: values * self.in_use, default=lambda: jnp.where(self.antenna > 0, values, 0)
        )

    def spread(self, per_antenna: tuple[Array, ...]) -> tuple[Array, ...]:
        """From (users, antennas) to (users, chains, slots)."""

        def by_choice(x: Array) -> Array:
            # A GPU fuses this into whatever reads it.
            chosen = jnp.zeros((), x.dtype)
            for number, column in enumerate(x.T, 1):
                chosen = jnp.where(self.antenna == number, column[:, None, None], chosen)
            return chosen

        def by_product(x: Array) -> Array:
            return (x @ self.switches).reshape(len(x), *self.antenna.shape)

        elsewhere = by_choice if len(self.switches) <= _CHOSEN_UP_TO else by_product
        return by_platform(
            per_antenna,
            cpu=partial(jax.tree.map, by_product),
            default=partial(jax.tree.map, elsewhere),
        )

    def collect(self, per_sample: tuple[Array, ...]) -> tuple[Array, ...]:
        """The sums over each antenna's samples."""
        return tuple(x.reshape(len(x), -1) @ self.switches.T for x in per_sample)
