"""A drop: everything that the draw of one block depends on."""

import enum
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32


class Stream(enum.IntEnum):
    """Disjoint sets of realizations."""

    SCORED = 0
    TUNING = 1
    ATTACK_TRAINING = 2


def addresses(seed: int, stream: Stream, indices: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(seed, int(stream), indices), axis=1).astype(np.uint32)


def realization_keys(address: UInt32[Array, "3"]) -> PRNGKeyArray:
    """Keys for the channel, block, knowledge, method and users, from (seed, stream, index)."""
    key = jax.random.wrap_key_data(address[:2], impl="threefry2x32")
    return jax.random.split(jax.random.fold_in(key, address[2]), 5)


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
