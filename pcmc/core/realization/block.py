"""One coherence block, and its dimensions."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray, UInt32

from pcmc.core.estimators.interface import Observation, Sample
from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import WIDE_GENERATOR


class Sizes(NamedTuple):
    """The dimensions of one block."""

    aps: int
    antennas: int
    # As declared, never as counted from the masks.
    rf_chains: int
    users: int
    pilot_slots: int
    data_slots: int

    @property
    def slots(self) -> int:
        return self.pilot_slots + self.data_slots

    def per_user_and_sample(self) -> dict[str, int]:
        """The size of an array with an entry for every user and sample."""
        count = self.aps * self.users * self.rf_chains * self.slots
        return {"APs × users × RF chains × slots": count}

    def per_pair_of_users(self) -> dict[str, int]:
        """The size of the normal equations of every antenna."""
        return {"APs × users² × antennas": self.aps * self.users**2 * self.antennas}


class Block(NamedTuple):
    """One coherence block: what the APs see, and the truth where it is known."""

    # Two words, or four for noise in full double precision.
    key_data: UInt32[Array, " words"]
    observation: Observation
    # In the units of the samples. The paper computes L and the radius bound from these.
    true_gains: Float[Array, "aps users"]
    # At the antennas, and at the users' powers.
    channel: Complex[Array, "aps antennas users *slots"] | None = None
    symbols: Complex[Array, "users data"] | None = None
    ap_positions: Float[Array, "aps 2"] | None = None
    user_positions: Float[Array, "users 2"] | None = None
    # None if all users send at full power.
    full_power_channel: Complex[Array, "aps antennas users *slots"] | None = None
    # One for each of `Stages.fault_messages`, if there are any.
    faults: Bool[Array, " faults"] | None = None

    @classmethod
    def of(cls, key: PRNGKeyArray, sample: Sample) -> "Block":
        """`key` is the method's."""
        gains, noise = sample.gains, sample.observation.front_end_noise
        return cls(
            key_data=jax.random.key_data(key),
            observation=sample.observation,
            true_gains=gains if noise is None else gains / noise[:, None],
            channel=sample.channel,
            symbols=sample.symbols,
            ap_positions=sample.ap_positions,
            user_positions=sample.user_positions,
        )

    def as_sample(self) -> Sample:
        assert self.channel is not None and self.symbols is not None
        gains, noise = self.true_gains, self.observation.front_end_noise
        return Sample(
            observation=self.observation,
            channel=self.channel,
            symbols=self.symbols,
            gains=gains if noise is None else gains * noise[:, None],
            ap_positions=self.ap_positions,
            user_positions=self.user_positions,
        )

    @property
    def equivalent_channel(self) -> Complex[Array, "aps antennas users *slots"]:
        """The channel behind the observation's samples."""
        assert self.channel is not None
        channel, noise = self._in_basis(self.channel), self.observation.front_end_noise
        return channel if noise is None else safe.rescale_first(channel, jax.lax.rsqrt(noise))

    @property
    def downlink_channel(self) -> Complex[Array, "aps antennas users *slots"]:
        """In the APs' basis, but with neither the users' powers nor the front ends' noise."""
        full = self.channel if self.full_power_channel is None else self.full_power_channel
        assert full is not None
        return self._in_basis(full)

    def _in_basis(self, channel: Array) -> Array:
        if (basis := self.observation.basis) is None:
            return channel
        return jnp.einsum("mab,mb...->ma...", basis, channel, precision="highest")

    @property
    def key(self) -> PRNGKeyArray:
        generator = "threefry2x32" if len(self.key_data) == 2 else WIDE_GENERATOR
        return jax.random.wrap_key_data(self.key_data, impl=generator)

    def shortened(self, kept: range) -> "Block":
        """The block with only the pilots and these data slots. The true channel stays whole."""
        assert self.symbols is not None
        length, data = self.observation.pilots.shape[1], slice(kept.start, kept.stop, kept.step)

        def cut(x: Array) -> Array:
            return jnp.concatenate([x[..., :length], x[..., length:][..., data]], axis=-1)

        observation = self.observation.map_slots(cut)
        return self._replace(observation=observation, symbols=self.symbols[:, data])

    def blanked(self, kept: range) -> "Block":
        """The whole block, with no antenna sampled in any data slot but these."""
        whole = self.observation
        data_slot = np.arange(whole.y.shape[2]) - whole.pilots.shape[1]
        mask = whole.mask & ((data_slot < 0) | np.isin(data_slot, kept))
        observation = dataclasses.replace(whole, y=jnp.where(mask, whole.y, 0), mask=mask)
        return self._replace(observation=observation)
