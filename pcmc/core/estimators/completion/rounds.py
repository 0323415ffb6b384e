"""Run a step many times, in a way that suits differentiation or a traced count."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pcmc.core.estimators.completion.leading_direction import EIGENPAIR
from pcmc.core.numerics import loops
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.xla_barriers import largest_in_batch

State = TypeVar("State")
# Under a traced count, an accelerator waits for the host only after so many rounds.
TRACED_GROUP = 5


def run_rounds(
    step: Callable[[State, Array, Array], State],
    state: State,
    step_sizes: Float[Array, " rounds"],
    count: Int[Array, ""] | None,
    after_group: Callable[[State], State] = lambda state: state,
) -> State:
    """Apply `step(state, index, step_size)` once per step size, or only `count` times.

    The rounds run in groups of `group_length`, and `after_group` follows each.

    A traced `count` lets one compilation serve every T, but has no reverse derivative. Without
    it the rounds are checkpointed on two levels, and a gradient stores about 2√T states. Under
    `vmap` all run for the largest count, and on an accelerator to the end of its group; a step
    beyond a realization's own count has size zero.
    """
    total, length = len(step_sizes), group_length(step_sizes, count)
    if count is not None:
        most = largest_in_batch(count)

        def traced_group(number: Array, state: State) -> State:
            def masked(place: Array, state: State) -> State:
                index = number * length + place
                return step(state, index, jnp.where(index < count, step_sizes[index], 0))

            def run(rounds: Array | int) -> State:
                return after_group(loops.fori_loop(0, rounds, masked, state))

            left = jnp.minimum(most - number * length, length)
            return by_platform(cpu=lambda: run(left), default=lambda: run(length))

        return loops.fori_loop(0, -(-most // length), traced_group, state)
    policy = jax.checkpoint_policies.save_only_these_names(EIGENPAIR)

    def one(state: State, index: Array) -> tuple[State, None]:
        return step(state, index, step_sizes[index]), None

    def group(state: State, indices: Array) -> tuple[State, None]:
        state = loops.scan(jax.checkpoint(one, policy=policy, prevent_cse=False), state, indices)[0]
        return after_group(state), None

    whole = total // length * length
    groups = jnp.arange(whole).reshape(-1, length)
    state = loops.scan(jax.checkpoint(group, policy=policy, prevent_cse=False), state, groups)[0]
    return state if whole == total else group(state, jnp.arange(whole, total))[0]


def group_length(step_sizes: Array, count: Array | None) -> int:
    """Rounds in a group. Without a count it is near √T, and divides T if it can."""
    total = len(step_sizes)
    if count is not None:
        return TRACED_GROUP
    if total <= 16:
        return total
    root = math.isqrt(total)
    return next((n for n in range(root, root // 3, -1) if total % n == 0), root)
