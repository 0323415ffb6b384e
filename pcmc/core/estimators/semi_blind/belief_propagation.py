"""One AP's joint estimate of its channel and the symbols, by Gaussian belief propagation.

Each sample is a factor, joined to K channel entries and K symbols. Every message leaves out
what its receiver sent. Complex numbers are pairs of real planes, which XLA vectorises.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from pcmc.core.estimators.semi_blind.ambiguity import ChannelBelief, Evidence, average_modes
from pcmc.core.estimators.semi_blind.switch_map import SwitchMap
from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.numerics import loops
from pcmc.core.numerics.xla_barriers import materialise

_Pair: TypeAlias = tuple[Array, Array]
_Fields: TypeAlias = tuple[Array, ...]
Memory: TypeAlias = _Fields
_REMEMBERED = 0.3
# Log-probability of each level of each real dimension of each symbol.
SymbolPrior: TypeAlias = Float[Array, "levels 2 users slots"]


class ApSamples(NamedTuple):
    """All that one AP knows, in its own units."""

    y: Float[Array, "2 chains slots"]
    switches: Float[Array, "antennas chains*slots"]
    gains: Float[Array, " users"]
    noise: Float[Array, ""]


class IterationSettings(NamedTuple):
    """All are chosen on randomly drawn layouts."""

    iterations: int
    hedge: float
    # How far each iteration moves the messages, and the weight of the belief that it starts from.
    channel_step: float = 0.6
    symbol_step: float = 0.6
    warm_start: float = 0.7


class _Messages(NamedTuple):
    """Each holds (Re η, Im η, λ) as separate arrays; QPSK symbols need no λ."""

    to_channel: _Fields
    to_symbols: _Fields
    evidence: _Fields


class _Edges(NamedTuple):
    """Per user and sample: both beliefs without that sample, and the sample without the others."""

    channel: _Pair
    channel_variance: Array
    symbol: _Pair
    symbol_variance: Array
    residual: _Pair
    interference: Array


def infer(
    samples: ApSamples,
    pilots: Float[Array, "2 users pilot_slots"],
    prior: SymbolPrior,
    start: Evidence,
    settings: IterationSettings,
    modulation: Modulation,
    memory: Memory | None = None,
) -> tuple[ChannelBelief, _Pair, Memory]:
    """The channel belief, and the soft symbols that this AP's samples alone support.

    `memory` is what an earlier call returned last; its messages are where these start.
    """
    users, length = pilots.shape[1:]
    _, chains, slots = samples.y.shape
    is_pilot = jnp.arange(slots) < length
    padded = jnp.pad(pilots, ((0, 0), (0, 0), (0, slots - length)))[:, :, None]
    fields = 2 if modulation == "qpsk" else 3
    switch_map = SwitchMap.of(samples.switches, chains)
    spread, collect = switch_map.spread, switch_map.collect
    # One array for all that is known of a QPSK symbol: a pilot's value, or half the log-odds.
    known = lax.optimization_barrier(jnp.where(is_pilot, padded, _half_odds(prior)[:, :, None]))

    def symbols_given(evidence: _Fields) -> tuple[_Pair, Array]:
        if modulation == "qpsk":
            real, imag, variance = _qpsk_posterior(known, evidence)
        else:
            real, imag, variance = _posterior(prior[:, :, :, None], evidence, modulation)
        mean = jnp.where(is_pilot, known[0], real), jnp.where(is_pilot, known[1], imag)
        return mean, jnp.where(is_pilot, 0, variance)

    # QPSK's mean power is the same under any belief.
    pilot_power = jnp.where(is_pilot, _power((padded[0], padded[1])), 1)

    def edges_of(messages: _Messages) -> _Edges:
        cavity = jax.tree.map(jnp.subtract, spread(messages.evidence), messages.to_channel)
        gains = switch_map.where_used(samples.gains[:, None, None])
        variance = materialise(gains / (1 + gains * jnp.maximum(cavity[2], 0)))
        symbol, symbol_variance = symbols_given(tuple(_others(x, 1) for x in messages.to_symbols))
        channel, symbol = materialise(((cavity[0] * variance, cavity[1] * variance), symbol))
        if modulation == "qpsk":
            power, symbol_variance = (
                pilot_power,
                jnp.where(is_pilot, 0, jnp.maximum(1 - _power(symbol), 0)),
            )
        else:
            symbol_variance = materialise(symbol_variance)
            power = _power(symbol) + symbol_variance
        mean, unexplained = (
            _product(channel, symbol),
            _power(channel) * symbol_variance + variance * power,
        )
        left = materialise(tuple(samples.y[part] - _total(mean[part], 0) for part in range(2)))
        others = materialise(_total(unexplained, 0)) - unexplained
        residual, interference = (left[0] + mean[0], left[1] + mean[1]), jnp.maximum(others, 0)
        return _Edges(
            channel,
            variance,
            symbol,
            symbol_variance,
            *materialise((residual, samples.noise + interference)),
        )

    @jax.checkpoint
    def iterate(messages: _Messages, damping: Array) -> tuple[_Messages, None]:
        edges = edges_of(messages)
        to_channel = _damp(messages.to_channel, _to_channel(edges), damping)
        to_symbols = _damp(messages.to_symbols, _to_symbols(edges)[:fields], settings.symbol_step)
        return _Messages(to_channel, to_symbols, collect(to_channel)), None

    silence = (jnp.zeros((users, chains, slots), start.dtype),) * 3
    # The first iteration replaces `start`, so no evidence is counted twice.
    damping = jnp.where(jnp.arange(settings.iterations) == 0, 1, settings.channel_step).astype(
        start.dtype
    )
    recalled = silence[:fields] if memory is None else memory
    initial = _Messages(silence, recalled, tuple(start))
    edges = edges_of(loops.scan(iterate, initial, damping)[0])

    public, public_variance = materialise(symbols_given(silence[:fields]))
    by_public = edges._replace(symbol=public, symbol_variance=public_variance)
    side, total = map(collect, materialise((_to_channel(by_public), _to_channel(edges))))
    belief, correction = average_modes(
        jnp.stack(total), jnp.stack(side), samples.gains, settings.hedge
    )

    shift = spread(tuple(correction))
    corrected = edges._replace(
        channel=(edges.channel[0] + shift[0], edges.channel[1] + shift[1]),
        channel_variance=jnp.maximum(edges.channel_variance + shift[2], 0),
    )
    memory = materialise(tuple(_REMEMBERED * x for x in _to_symbols(corrected)[:fields]))
    own = tuple(_total(x, 1)[:, 0] / _REMEMBERED for x in memory)
    real, imag, _ = materialise(_posterior(jnp.zeros_like(prior), own, modulation))
    return belief, (real[:, length:], imag[:, length:]), memory


def no_memory(samples: ApSamples, modulation: Modulation) -> Memory:
    """For all APs at once."""
    blank = jnp.zeros((*samples.gains.shape, *samples.y.shape[2:]), samples.y.dtype)
    return (blank,) * (2 if modulation == "qpsk" else 3)


def _damp(old: _Fields, new: _Fields, damping: Array | float) -> _Fields:
    return tuple(
        before + damping * (after - before) for before, after in zip(old, new, strict=True)
    )


def _to_channel(edges: _Edges) -> _Fields:
    channel_power = _power(edges.channel) + edges.channel_variance
    weight = materialise(1 / (edges.interference + channel_power * edges.symbol_variance))
    return _matched(edges.symbol, edges.residual, weight)


def _to_symbols(edges: _Edges) -> _Fields:
    return _matched(
        edges.channel, edges.residual, 1 / (edges.interference + edges.channel_variance)
    )


def _matched(known: _Pair, residual: _Pair, weight: Array) -> _Fields:
    """The likelihood exp(2·Re(x̄η) − λ|x|²) of x, when residual = known·x + noise."""
    real, imag = _product((known[0], -known[1]), residual)
    return weight * real, weight * imag, weight * _power(known)


def _posterior(prior: Array, evidence: _Fields, modulation: Modulation) -> _Fields:
    """A symbol's real mean, imaginary mean and variance."""
    if modulation == "qpsk":
        return _qpsk_posterior(_half_odds(prior), evidence)
    pull = jnp.stack(evidence[:2])
    levels = jnp.asarray(amplitudes(modulation), pull.dtype).reshape(-1, *[1] * pull.ndim)
    weights = jax.nn.softmax(prior + 2 * levels * pull - levels**2 * evidence[2], axis=0)
    mean = jnp.sum(weights * levels, axis=0)
    return mean[0], mean[1], jnp.sum(weights * (levels - mean) ** 2, axis=(0, 1))


def _half_odds(prior: Array) -> Array:
    return (prior[1] - prior[0]) / 2


def _qpsk_posterior(half_odds: Array, evidence: _Fields) -> _Fields:
    level = float(amplitudes("qpsk")[1])
    real, imag = (level * jnp.tanh(half_odds[n] + 2 * level * evidence[n]) for n in range(2))
    return real, imag, jnp.maximum(1 - real**2 - imag**2, 0)


def _total(x: Array, axis: int) -> Array:
    if x.shape[axis] > 8:
        return materialise(x.sum(axis, keepdims=True))
    # Spelled out, a short sum fuses with its neighbours.
    first, *rest = jnp.split(x, x.shape[axis], axis)
    return sum(rest, first)


def _others(x: Array, axis: int) -> Array:
    return jnp.flip(x, axis) if x.shape[axis] == 2 else _total(x, axis) - x


def _power(z: _Pair) -> Array:
    return z[0] ** 2 + z[1] ** 2


def _product(a: _Pair, b: _Pair) -> _Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
