"""The random keys of every realization and layout."""

import enum
from typing import NamedTuple

import jax
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from pcmc.core.numerics.draws import key_from

# No run has this many realizations.
_UNSCORED_INDEX = 2**32 - 1
# Where users are redrawn, rates average the fading of so many indices of a drawing's own.
MOST_BLOCKS_ON_A_DRAWING = 10_000


class Stream(enum.IntEnum):
    """Disjoint sets of realizations."""

    SCORED = 0
    TUNING = 1
    # For whatever a measurement must learn first.
    TRAINING = 2
    # Not realizations, but apart from all of them.
    LAYOUTS = 3


class Keys(NamedTuple):
    """One realization's keys."""

    channel: PRNGKeyArray
    block: PRNGKeyArray
    knowledge: PRNGKeyArray
    method: PRNGKeyArray
    users: PRNGKeyArray
    # A further key leaves those before it as they are.
    power: PRNGKeyArray


def realization_keys(
    seed: ArrayLike, stream: ArrayLike, index: ArrayLike, block: ArrayLike = 0
) -> Keys:
    """`block` numbers further blocks on the same layout; the first is the one that is scored."""
    key = key_from(seed, stream + len(Stream) * block)  # type: ignore[operator]
    return Keys(*jax.random.split(jax.random.fold_in(key, index), len(Keys._fields)))


def unscored_keys(key: PRNGKeyArray) -> Keys:
    """Keys from a user's key, which are never those of a sweep, even if it is `key(seed)`."""
    return Keys(*jax.random.split(jax.random.fold_in(key, _UNSCORED_INDEX), len(Keys._fields)))


def layout_key(seed: ArrayLike, number: ArrayLike, count: int) -> PRNGKeyArray:
    """A layout's key. A lone layout keeps the one that its published results were drawn with."""
    if count == 1:
        return jax.random.fold_in(key_from(0, seed), number)
    return jax.random.fold_in(key_from(seed, Stream.LAYOUTS.value), number)
