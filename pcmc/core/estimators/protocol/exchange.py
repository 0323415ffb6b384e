"""The rounds of a protocol: every AP sends, the noisy messages are summed, and all hear back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact, PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Messages, Observation
from pcmc.core.numerics import loops
from pcmc.core.numerics.meshes import with_automatic_sharding
from pcmc.core.privacy.mechanism import add_noise, clip_messages


class Steps(NamedTuple):
    """What the APs do, and what the central processor makes of the sum."""

    start: Callable[[Observation], Any]
    send: Callable[[Any], Array]
    receive: Callable[[Any, Any], Any]
    finish: Callable[[Any], Estimate]
    combine: Callable[[Array, Array], Any] = lambda total, noise_std: total


class Schedule(NamedTuple):
    """Each round's clip, and its share of the budget as a multiple of an equal share."""

    clips: Float[Array, " rounds"]
    shares: Float[Array, " rounds"]

    @classmethod
    def of(cls, rounds: int, clip: Any, budget: Any, dtype: Any) -> "Schedule":
        clips = jnp.broadcast_to(jnp.asarray(clip, dtype), (rounds,))
        shares = jnp.broadcast_to(jnp.asarray(1 if budget is None else budget, dtype), (rounds,))
        # Traced values cannot be refused, and a negative share would leave the others too much.
        is_valid = jnp.all((clips > 0) & (shares > 0)) & jnp.isfinite(shares.sum())
        return cls(clips, jnp.where(is_valid, shares / shares.mean(), jnp.nan))


class Exchanged(NamedTuple):
    estimate: Estimate
    messages: Messages
    last_state: Any


@jax.default_matmul_precision("highest")
def exchange(
    key: PRNGKeyArray,
    observation: Observation,
    steps: Steps,
    schedule: Schedule,
    noise_std: Array,
    bits: int | None = None,
) -> Exchanged:
    """Run the rounds, with steps that serve all APs at once.

    `noise_std` is each AP's, for a clip of 1 and an equal share.
    Round t has sensitivity 2·clip_t and noise noise_std·clip_t/√share_t. The shares add up to T,
    so the rounds compose to the same guarantee as T equal ones.
    """
    aps, rounds = len(observation.y), len(schedule.clips)

    def one_round(carry: tuple[Any, Array], turn: tuple[Array, Schedule]) -> tuple[Any, Messages]:
        (state, was_finite), (index, (clip, share)) = carry, turn
        round_key = jax.random.fold_in(key, index)
        sent, is_finite = with_automatic_sharding(
            _release, round_key, steps.send(state), clip, share, noise_std, bits
        )
        broadcast = steps.combine(sent.sum(0), noise_std * clip * jnp.sqrt(aps / share))
        return (steps.receive(state, broadcast), was_finite & is_finite), Messages(sent, broadcast)

    carry, turns = (steps.start(observation), jnp.ones(aps, bool)), (jnp.arange(rounds), schedule)
    if rounds == 1:
        # Without a loop, the state may change its form.
        carry, messages = one_round(carry, jax.tree.map(lambda x: x[0], turns))
        messages = jax.tree.map(lambda x: x[None], messages)
    else:
        carry, messages = loops.scan(one_round, carry, turns)
    state, was_finite = carry
    estimate = steps.finish(state)
    # An AP that sent noise alone must not pass for a sound one.
    channel = jnp.where(was_finite, estimate.channel.T, jnp.nan).T
    return Exchanged(estimate._replace(channel=channel), messages, state)


def _release(
    key: PRNGKeyArray,
    raw: Array,
    clip: Array,
    share: Array,
    noise_std: Array,
    bits: int | None,
) -> tuple[Inexact[Array, "aps ..."], Bool[Array, " aps"]]:
    """The messages as they are sent, in their own units; and whether each was finite."""
    parts = jnp.stack([raw.real, raw.imag], axis=1) if jnp.iscomplexobj(raw) else raw
    clipped, is_finite = clip_messages(parts.reshape(len(raw), -1).astype(clip.dtype), clip)
    # Scaling after the noise cannot weaken it, whatever the clip and the share are.
    noisy = add_noise(key, jnp.sqrt(share) * clipped, noise_std, bits) * (clip / jnp.sqrt(share))
    noisy = noisy.astype(clip.dtype).reshape(parts.shape)
    return lax.complex(noisy[:, 0], noisy[:, 1]) if jnp.iscomplexobj(raw) else noisy, is_finite
