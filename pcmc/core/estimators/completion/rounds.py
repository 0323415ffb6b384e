"""Run a step many times, in a way that suits differentiation or a traced count."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from pcmc.core.estimators.completion.leading_direction import EIGENPAIR
from pcmc.core.numerics.xla_barriers import largest_in_batch

State = TypeVar("State")


def run_rounds(
    step: Callable[[State, Array, Array], State],
    state: State,
    step_sizes: Float[Array, " rounds"],
    count: Int[Array, ""] | None,
) -> State:
    """Apply `step(state, index, step_size)` once per step size, or only `count` times.

    A traced `count` lets one compilation serve every T, but has no reverse derivative. Without
    it the rounds are checkpointed on two levels, and a gradient stores about 2√T states. Under
    `vmap` all run for the largest count, and a step beyond its own has size zero.
    """
    if count is not None:

        def masked(index: Array, state: State) -> State:
            return step(state, index, jnp.where(index < count, step_sizes[index], 0))

        return lax.fori_loop(0, largest_in_batch(count), masked, state)
    policy = jax.checkpoint_policies.save_only_these_names(EIGENPAIR)
    total = len(step_sizes)

    def one(state: State, index: Array) -> tuple[State, None]:
        return step(state, index, step_sizes[index]), None

    def several(state: State, indices: Array) -> tuple[State, None]:
        return lax.scan(jax.checkpoint(one, policy=policy, prevent_cse=False), state, indices)

    length = _block_length(total)
    whole = total // length * length
    blocks = jnp.arange(whole).reshape(-1, length)
    state = lax.scan(jax.checkpoint(several, policy=policy, prevent_cse=False), state, blocks)[0]
    return state if whole == total else several(state, jnp.arange(whole, total))[0]


def _block_length(total: int) -> int:
    """Near √T, and a divisor where there is one, since a remainder is compiled separately."""
    if total <= 16:
        return total
    root = math.isqrt(total)
    return next((n for n in range(root, root // 3, -1) if total % n == 0), root)
