"""Draw one realization's block, from what is its own and what all realizations share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.core.estimators.interface import Observation
from pcmc.core.model.block import equivalent_statistics, propagate, sample
from pcmc.core.model.grid import Grid
from pcmc.core.model.signals import Modulation
from pcmc.core.model.stages import Stages
from pcmc.core.model.variation import Variation
from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import standard_normal
from pcmc.core.realization.block import Block
from pcmc.core.realization.keys import Keys, realization_keys
from pcmc.core.realization.layout import Layout, network_of
from pcmc.errors import ContractError


class Environment(NamedTuple):
    """What all realizations of a simulation share. It is sent to a device once."""

    seed: Any
    stream: Any
    sequences: Any
    table: Layout
    epsilon: Any
    delta: Any
    bias_db: Any
    spread_db: Any


class Item(NamedTuple):
    """What is particular to one realization."""

    index: Any
    # What the environment's table lacks, drawn on the device.
    layout: Layout = Layout()
    # Given when it comes from a file.
    channel: Any = None


@dataclass(frozen=True)
class Draw:
    """Draws one block."""

    antennas: int
    rf_chains: int
    grid: Grid
    modulation: Modulation
    stages: Stages
    # What the APs are told of a channel that changes.
    variation: Variation | None

    def __call__(self, item: Item, environment: Environment, block: Any = 0) -> Block:
        keys = realization_keys(environment.seed, environment.stream, item.index, block)
        layout = environment.table.of_realization(item.index).filled_from(item.layout)
        return self.on_layout(keys, layout, item.channel, environment)

    @jax.default_matmul_precision("highest")
    def on_layout(
        self, keys: Keys, layout: Layout, channel: Array | None, environment: Environment
    ) -> Block:
        sequences, pilots = environment.sequences, environment.sequences[layout.pilots]
        energy = safe.power(sequences).sum(1).mean()
        network = network_of(layout, energy, len(sequences), self.antennas, self.grid.subcarriers)
        network = jax.tree.map(jnp.asarray, network)
        slots = self.grid.slots
        arrived = propagate(self.stages, keys.power, keys.channel, network, slots, channel)
        error = standard_normal(keys.knowledge, network.gains.shape, network.gains.dtype)
        samples, symbols, sampling_faults = sample(
            self.stages.front_end,
            keys.block,
            arrived,
            pilots,
            # The common bias changes no AP's order of beams.
            gain_errors=10 ** (environment.spread_db * error / 10),
            grid=self.grid,
            rf_chains=self.rf_chains,
            modulation=self.modulation,
        )
        gains, correlation = equivalent_statistics(arrived.network, samples)
        observation = Observation(
            y=samples.y,
            mask=samples.mask,
            pilots=pilots,
            gains=gains * 10 ** ((environment.bias_db + environment.spread_db * error) / 10),
            correlation=correlation,
            noise_variance=jnp.ones((), gains.dtype),
            epsilon=environment.epsilon,
            delta=environment.delta,
            rf_chains=self.rf_chains,
            modulation=self.modulation,
            basis=samples.basis,
            front_end_noise=samples.noise_variance,
            slot_modes=self._slot_modes(samples.y.dtype),
        )
        faults = arrived.faults + sampling_faults
        return Block(
            key_data=jax.random.key_data(keys.method),
            observation=observation,
            true_gains=gains,
            channel=self._by_slot(arrived.channel),
            symbols=symbols,
            ap_positions=layout.ap_positions,
            user_positions=layout.user_positions,
            full_power_channel=self._by_slot(arrived.full_power_channel),
            faults=jnp.stack(faults) if faults else None,
        )

    def _by_slot(self, channel: Array | None) -> Array | None:
        return channel if channel is None or channel.ndim == 3 else self.grid.by_slot(channel)

    def _slot_modes(self, dtype: jnp.dtype) -> Array | None:
        if self.variation is None:
            return None
        return jnp.asarray(self.variation.modes[:, self.grid.positions], dtype)

    def refuse_faults(self, faults: np.ndarray, indices: Sequence[int]) -> None:
        """`faults` has a row for each realization. A first fault may cause those after it."""
        if faults.any():
            place, fault = np.argwhere(faults)[0]
            message = self.stages.fault_messages()[fault]
            raise ContractError(f"in realization {indices[place]}, {message}")
