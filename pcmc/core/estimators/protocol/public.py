"""A user's protocol, for which pcmc does all that the guarantee rests on."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.protocol.exchange import Exchanged, Schedule, Steps, exchange
from pcmc.core.estimators.protocol.isolation import at_every_ap
from pcmc.core.numerics.checks import require, require_count, require_per_round
from pcmc.core.numerics.ranges import POSITIVE, check_range
from pcmc.core.privacy.accounting import gaussian_noise_std
from pcmc.core.privacy.mechanism import CLIPPED_SENSITIVITY


@dataclass(frozen=True, eq=False)
class PrivateProtocol:
    """An estimator that is private whatever its functions do. You write what one AP does.

    pcmc keeps the APs apart, clips each message, adds the noise for the block's (ε, δ), sums and
    broadcasts. The functions must be pure JAX. The result is differentiable in `clip`, in `budget`
    and in whatever the functions close over, so build the protocol inside your loss. None of
    those may be computed from the block itself, which only `start` may read.

    Attributes:
        start: `start(observation)` gives one AP's state, any tree of arrays. The observation's
            axis of APs has length 1.
        send: `send(state)` gives the AP's message in a round: one real or complex array. If it is
            not finite, the AP sends noise alone and its channel estimate is NaN.
        receive: `receive(state, broadcast)` gives the next state. With more than one round it
            must keep the state's shapes and types.
        finish: `finish(state)` gives the AP's `Estimate`, with an axis of APs of length 1. Any
            `private_symbols` must come from the broadcasts and the pilots alone.
        combine: `combine(total, noise_std)` gives the broadcast, from the noisy sum and the
            deviation of the noise on each of its real numbers. Default: the sum itself.
        rounds: How many times the APs send (static).
        clip: The Euclidean norm to which a longer message is cut: a number, or one for each round.
        budget: The rounds' shares of the budget, in any positive unit. Default: equal shares.

    Examples:
        >>> import jax, pcmc
        >>> def start(observation):
        ...     channel = pcmc.channel_from_pilots(observation.y, observation.pilots)
        ...     return channel, channel[0].conj().T @ observation.y[0, :, 5:]
        >>> pooled = pcmc.PrivateProtocol(
        ...     start,
        ...     send=lambda state: state[1],
        ...     receive=lambda state, total: (state[0], total),
        ...     finish=lambda state: pcmc.Estimate(state[0], private_symbols=state[1]),
        ... )
        >>> sample = pcmc.sampler({"system.num_aps": 10}).draw(jax.random.key(0))
        >>> pooled(jax.random.key(1), sample.observation).private_symbols.shape
        (5, 95)
    """

    start: Callable[[Observation], Any]
    send: Callable[[Any], Array]
    receive: Callable[[Any, Any], Any]
    finish: Callable[[Any], Estimate]
    _: KW_ONLY
    combine: Callable[[Array, Array], Any] | None = None
    rounds: int = 1
    clip: Any = 1.0
    budget: Any = None

    def __post_init__(self) -> None:
        for name, function in zip(Steps._fields, steps_of(self), strict=True):
            require(callable(function), f"`{name}` must be a function, not {function!r}")
        require_count("rounds", self.rounds)
        require(self.clip is not None, "`clip` must be a positive number; every message is clipped")
        for name, value in (("clip", self.clip), ("budget", self.budget)):
            check_range(name, value, POSITIVE)
            require_per_round(name, value, self.rounds)

    def __call__(
        self,
        key: PRNGKeyArray,
        observation: Observation,
        *,
        observer: Literal["sum", "per_ap"] = "sum",
        return_messages: bool = False,
    ) -> Any:
        """The `Estimate` of one block, at the observation's `epsilon` and `delta`.

        Args:
            key: One random key, as from `jax.random.key(0)`.
            observation: Of all APs, as from a sampler.
            observer: Whom the noise protects against: one of the "sum", or of each message.
            return_messages: True returns `(Estimate, Messages)`.
        """
        require(observer in ("sum", "per_ap"), "`observer` must be 'sum' or 'per_ap'")
        observation = jax.tree.map(jnp.asarray, observation)
        noise_std = gaussian_noise_std(
            observation.epsilon,
            observation.delta,
            sensitivity=CLIPPED_SENSITIVITY,
            rounds=self.rounds,
        )
        if observer == "sum":
            noise_std /= math.sqrt(len(observation.y))
        estimate, messages, _ = run_protocol(self, key, observation, noise_std)
        return (estimate, messages) if return_messages else estimate


def steps_of(protocol: PrivateProtocol) -> Steps:
    steps = Steps(protocol.start, protocol.send, protocol.receive, protocol.finish)
    return steps if protocol.combine is None else steps._replace(combine=protocol.combine)


def run_protocol(
    protocol: PrivateProtocol,
    key: PRNGKeyArray,
    observation: Observation,
    noise_std: Array,
    bits: int | None = None,
) -> Exchanged:
    """Run the protocol's rounds. It is no method, so that no subclass can change it."""
    dtype = observation.y.real.dtype
    schedule = Schedule.of(protocol.rounds, protocol.clip, protocol.budget, dtype)
    steps = at_every_ap(steps_of(protocol), observation, protocol.rounds)
    return exchange(key, observation, steps, schedule, noise_std.astype(dtype), bits)
