"""All the random numbers of one block, in a form that can be changed a little at a time."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray, UInt32

from pcmc.core.model.fading import channel_from
from pcmc.core.model.realization import switched_samples
from pcmc.core.model.signals import Modulation, draw_symbols
from pcmc.core.model.switches import draw_chains
from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import complex_normal, uniform
from pcmc.core.realization.block import Block, Sizes
from pcmc.core.realization.layout import Layout


class Randomness(NamedTuple):
    # Standard normals. The angle of `direct` is the phase of any line of sight.
    fading: Complex[Array, "aps users antennas"]
    direct: Complex[Array, "aps users 1"]
    noise: Complex[Array, "aps rf_chains slots"]
    chains: Int[Array, "aps antennas slots"]
    symbols: Complex[Array, "users data"]
    method_key: UInt32[Array, "2"]

    @classmethod
    def draw(
        cls, key: PRNGKeyArray, sizes: Sizes, modulation: Modulation, dtype: jnp.dtype
    ) -> "Randomness":
        keys, (aps, antennas, rf_chains, users, _, data) = jax.random.split(key, 6), sizes
        return cls(
            fading=complex_normal(keys[0], (aps, users, antennas), dtype),
            direct=complex_normal(keys[1], (aps, users, 1), dtype),
            noise=complex_normal(keys[2], (aps, rf_chains, sizes.slots), dtype),
            chains=draw_chains(keys[3], aps, antennas, rf_chains, sizes.slots).astype(jnp.int8),
            symbols=draw_symbols(keys[4], users, data, modulation, dtype),
            method_key=jax.random.key_data(keys[5]),
        )

    def towards(
        self, fresh: "Randomness", key: PRNGKeyArray, step: Float[Array, ""], rekey: Array
    ) -> "Randomness":
        """A move that keeps the distribution and is reversible. A `step` of 1 gives `fresh`.

        Normals take the step of Crank and Nicolson. Each symbol, and each AP's switches in each
        slot, are drawn again with a chance that grows with the step.
        """
        switch_key, symbol_key = jax.random.split(key)
        (aps, _, slots), kept, chance = self.chains.shape, jnp.sqrt(1 - step**2), step**2

        def mixed(old: Array, new: Array) -> Array:
            return safe.rescale(old, kept) + safe.rescale(new, step)

        is_switched = uniform(switch_key, (aps, 1, slots), step.dtype) < chance
        is_resent = uniform(symbol_key, self.symbols.shape, step.dtype) < chance
        return Randomness(
            fading=mixed(self.fading, fresh.fading),
            direct=mixed(self.direct, fresh.direct),
            noise=mixed(self.noise, fresh.noise),
            chains=jnp.where(is_switched, fresh.chains, self.chains),
            symbols=jnp.where(is_resent, fresh.symbols, self.symbols),
            method_key=jnp.where(rekey, fresh.method_key, self.method_key),
        )

    def block(self, layout: Layout, like: Block) -> Block:
        """The block that they make. All else is that of `like`, any block on this layout."""
        channel = channel_from(
            self.fading,
            jnp.angle(self.direct),
            layout.gains,
            layout.scattering,
            layout.line_of_sight,
        )
        sent = jnp.concatenate([like.observation.pilots, self.symbols], axis=1)
        y = switched_samples(channel, sent, self.chains.astype(jnp.int32), self.noise)
        return like._replace(
            key_data=self.method_key,
            observation=dataclasses.replace(like.observation, y=y, mask=self.chains >= 0),
            channel=channel,
            symbols=self.symbols,
        )
