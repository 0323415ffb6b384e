"""Search for two blocks of one AP whose messages lie far apart."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pcmc.core.audit.probe import ApBlock, Pair, Probe, Traffic, norms, relative_change
from pcmc.core.privacy.guarantee import Kind
from pcmc.errors import InputError

# In amplitude. A fourth power of a strong link's samples must still fit single precision.
_STRONG = 1e3
# Differences below this share of a shift are taken for rounding.
_SAME = 1e-3
_CLIMBING_STEPS, _CLIMBING_RATE = 100, 0.05


class Shift(NamedTuple):
    """How the target's messages differ between two blocks, under one key."""

    traffic: Traffic
    # Zero from the first round in which the two runs may have heard different broadcasts.
    change: np.ndarray


def shift_of(probe: Probe, key: np.ndarray, pair: Pair) -> Shift:
    """A sensitivity holds only for equal broadcasts, so the target and AP 1 swap their blocks.

    That leaves the sums as they were, and the target's noise too.
    """
    one, other = probe.run(key, *pair).traffic, probe.run(key, *pair[::-1]).traffic
    assert one is not None and other is not None
    change = one.target - other.target
    allowed = _SAME * norms(change) + 8 * probe.rounding * norms(one.total)
    sums_agree = norms(one.total - other.total) <= allowed
    heard_the_same = norms(one.bystander - other.bystander) <= allowed
    same_history = np.append(True, sums_agree[:-1] & heard_the_same[1:] & (probe.aps > 2))
    same_history = np.logical_and.accumulate(same_history & np.isfinite(norms(change)))
    change[~same_history] = 0
    return Shift(one, change)


def candidate_pairs(probe: Probe) -> list[Pair]:
    """The strongest AP's block against a few others, at several amplitudes."""
    observation = probe.block.observation
    order = np.argsort(np.linalg.norm(np.asarray(observation.y, complex), axis=(1, 2)))
    strong, typical = probe.drawn(order[-1]), probe.drawn(order[len(order) // 2])
    is_pilot = np.arange(strong.y.shape[1]) < observation.pilots.shape[1]
    white = probe.rng.normal(size=(*strong.y.shape, 2)) @ [1, 1j]
    others = [
        strong._replace(y=-strong.y),
        strong._replace(y=np.where(is_pilot, strong.y, -strong.y)),
        strong._replace(y=strong.mask * white * np.sqrt(np.mean(abs(strong.y) ** 2))),
        typical,
    ]
    pairs = [(strong, other) for other in others]
    if probe.claim.kind == Kind.CONDITIONAL:
        # That guarantee holds only for samples within the paper's bound.
        return pairs
    pairs += [
        (one.scaled(x), other.scaled(x)) for x in (_STRONG, 1 / _STRONG) for one, other in pairs
    ]
    return [*pairs, (strong.scaled(_STRONG), strong.scaled(1 / _STRONG))]


def furthest_pair(probe: Probe, pairs: list[Pair]) -> Pair:
    """The pair whose messages differ the most; without messages, the others' estimates."""
    (key,) = probe.fresh_keys(1)
    has_messages = probe.run(key).traffic is not None

    def distance(pair: Pair) -> float:
        if has_messages:
            return float(np.linalg.norm(shift_of(probe, key, pair).change))
        return relative_change(*(probe.run(key, block).estimates for block in pair))

    return max(pairs, key=distance)


def refined_by_gradient(probe: Probe, starts: list[Pair]) -> list[Pair]:
    """Each pair, with its samples moved apart by gradient; none if the method has no gradient."""
    import optax  # Slow to import.

    (key,), optimiser = probe.fresh_keys(1), optax.adam(_CLIMBING_RATE)

    def moved(pair: Pair, steps: Any) -> Pair:
        def move(block: ApBlock, step: Any) -> ApBlock:
            size = jnp.sqrt(jnp.mean(abs(block.y) ** 2))
            y = block.y + size * block.mask * jax.lax.complex(*step)
            if probe.claim.kind == Kind.CONDITIONAL:
                y *= size / jnp.sqrt(jnp.mean(abs(y) ** 2))
            return block._replace(y=y)

        return move(pair[0], steps[0]), move(pair[1], steps[1])

    def closeness(steps: Any, pair: Pair) -> Any:
        first, second = moved(pair, steps)
        orders = jax.tree.map(lambda *x: jnp.stack(x), (first, second), (second, first))
        traffic = jax.lax.map(lambda order: probe.trace(key, *order).traffic, orders)
        return -jnp.log(jnp.sum((traffic.target[0] - traffic.target[1]) ** 2))

    def climb(pair: Pair, steps: Any) -> Pair:
        def step(_: Any, state: Any) -> Any:
            slope = jax.grad(closeness)(state[0], pair)
            update, memory = optimiser.update(jnp.where(jnp.isfinite(slope), slope, 0), state[1])
            return state[0] + update, memory

        steps = jax.lax.fori_loop(0, _CLIMBING_STEPS, step, (steps, optimiser.init(steps)))[0]
        return moved(pair, steps)

    compiled, like = jax.jit(climb, compiler_options=probe.compiler_options), probe.drawn(0)
    # A symmetric pair can be a saddle.
    nudge = 0.1 * probe.rng.normal(size=(2, 2, *like.y.shape)).astype(like.gains.dtype)
    starts = [jax.tree.map(lambda x, y: x.astype(y.dtype), pair, (like, like)) for pair in starts]
    try:
        return [jax.tree.map(np.asarray, compiled(pair, nudge)) for pair in starts]
    except (InputError, NotImplementedError, ValueError):
        return []
