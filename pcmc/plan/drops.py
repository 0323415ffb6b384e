"""A drop: everything that the draw of one block depends on."""

import enum
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32

from pcmc.numerics.draws import key_from


class Stream(enum.IntEnum):
    """Disjoint sets of realizations."""

    SCORED = 0
    TUNING = 1
    ATTACK_TRAINING = 2
    # Not realizations, but apart from all of them.
    LAYOUTS = 3


def addresses(seed: int, stream: Stream, indices: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(seed, int(stream), indices), axis=1).astype(np.uint32)


def realization_keys(address: UInt32[Array, "3"], block: Array | None = None) -> PRNGKeyArray:
    """Keys for the channel, block, knowledge, method and users, from (seed, stream, index).

    `block` numbers the blocks that an attacker watches; the first is the one that is scored.
    """
    key = key_from(address[0], address[1] if block is None else address[1] + len(Stream) * block)
    return jax.random.split(jax.random.fold_in(key, address[2]), 5)


def layout_key(seed: UInt32[Array, ""], number: Array, count: int) -> PRNGKeyArray:
    """A lone layout keeps the key that its published results were drawn with."""
    if count == 1:
        return jax.random.fold_in(key_from(0, seed), number)
    return jax.random.fold_in(key_from(seed, Stream.LAYOUTS.value), number)


class Links(NamedTuple):
    """The large-scale state of one realization, in units of the receiver noise."""

    gains: Float[Array, "aps users"]
    scattering: Complex[Array, "aps users antennas antennas"] | None = None
    line_of_sight: Complex[Array, "aps users antennas"] | None = None
    correlation: Complex[Array, "aps users antennas antennas"] | None = None
    # Given when it comes from a file.
    channel: Complex[Array, "aps antennas users"] | None = None


class Drop(NamedTuple):
    address: UInt32[Array, "3"]
    links: Links
    pilots: Complex[Array, "users pilot_slots"]
    epsilon: Float[Array, ""]
    delta: Float[Array, ""]
    bias_db: Float[Array, ""]
    spread_db: Float[Array, ""]
