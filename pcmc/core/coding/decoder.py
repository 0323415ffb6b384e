"""Layered offset min-sum decoding, in 16-bit integers, with the words on the last axis.

Each entry of the graph keeps its own copy of its bits' beliefs. A row gathers the newest copies and
writes its own in one piece, so there is no scatter, and one loop serves all rows.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int16

from pcmc.core.coding.graph import CORE_ROWS, Graph
from pcmc.core.numerics import loops
from pcmc.core.numerics.xla_barriers import materialise

# Fixed point, with 32 steps for each unit of a log-likelihood ratio. A bit has at most 30 checks,
# so its belief stays within 16 bits.
_STEPS, _LARGEST_RATIO = 32, 30
_LIMIT = _STEPS * _LARGEST_RATIO
# Doubled, so that it stays above the limit once a message is subtracted.
_KNOWN_ZERO = 2 * _LIMIT
# Taken off each check's message, which the minimum overstates.
_OFFSET = _STEPS // 2


class _Rows(NamedTuple):
    """Rows of about one length, which share a loop."""

    # Where their copies begin.
    start: int
    # For each entry's bits, (rows, entries, Z): the copy that is newest when the row's turn comes,
    # and the one that is newest after an iteration.
    before: np.ndarray
    after: np.ndarray


class _State(NamedTuple):
    iteration: Array
    beliefs: Int16[Array, "copies words"]
    messages: Int16[Array, "copies words"]
    bits: Bool[Array, "k words"]
    is_done: Bool[Array, " words"]


def decode_words(
    ratios: Float[Array, "n words"], graph: Graph, iterations: int
) -> Bool[Array, "k words"]:
    """A word keeps its bits once all checks hold, so the other words cannot change its result."""
    bit_of_copy, newest, groups = _plan(graph)
    beliefs = _channel_beliefs(ratios, graph)[bit_of_copy]

    def iterate(state: _State) -> _State:
        beliefs, messages = state.beliefs, state.messages
        for rows in groups:
            beliefs, messages = _update(rows, beliefs, messages)
        bits = jnp.where(state.is_done, state.bits, beliefs[newest[: graph.k]] < 0)
        is_done = state.is_done | _satisfies(groups, beliefs)
        return _State(state.iteration + 1, beliefs, messages, bits, is_done)

    def goes_on(state: _State) -> Array:
        return (state.iteration < iterations) & ~state.is_done.all()

    nothing = jnp.zeros((graph.k, ratios.shape[1]), bool)
    start = _State(jnp.int32(0), beliefs, jnp.zeros_like(beliefs), nothing, nothing[0])
    return loops.while_loop(goes_on, iterate, start).bits


def _plan(graph: Graph) -> tuple[np.ndarray, np.ndarray, list[_Rows]]:
    """The bit of each copy; each bit's newest copy after an iteration; and the rows.

    The last copy is of the padding, and no row writes it.
    """
    tables = [graph.padded(rows) for rows in (slice(CORE_ROWS), slice(CORE_ROWS, None))]
    tables = [table for table in tables if len(table)]
    bit_of_copy = np.concatenate([*map(np.ravel, tables), [graph.size]])
    newest = np.full(graph.size + 1, len(bit_of_copy) - 1)
    # The first pass finds what an iteration leaves for the next.
    for _ in range(2):
        befores, start = [], 0
        for table in tables:
            befores.append(np.empty_like(table))
            for place, row in enumerate(table):
                befores[-1][place] = newest[row]
                is_real = row < graph.size
                newest[row[is_real]] = start + np.flatnonzero(is_real)
                start += row.size
    starts = np.cumsum([0, *(table.size for table in tables)])
    each = zip(starts.tolist(), befores, tables, strict=False)
    return bit_of_copy, newest, [_Rows(at, before, newest[table]) for at, before, table in each]


def _channel_beliefs(ratios: Float[Array, "n words"], graph: Graph) -> Int16[Array, "bits words"]:
    """For every bit and the padding. Ratios of a bit that is sent again add up."""
    bits = np.arange(graph.size + 1)
    distinct = len(np.unique(graph.sent))
    turns = -(-graph.n // distinct)
    ratios = jnp.clip(jnp.where(jnp.isnan(ratios), 0, ratios), -_LARGEST_RATIO, _LARGEST_RATIO)
    padded = jnp.pad(ratios, ((0, turns * distinct - graph.n), (0, 0)))
    total = padded.reshape(turns, distinct, -1).sum(0)
    heard = jnp.clip(jnp.round(_STEPS * total), -_LIMIT, _LIMIT).astype(jnp.int16)
    fixed = jnp.broadcast_to(jnp.array([[0], [_KNOWN_ZERO]], jnp.int16), (2, ratios.shape[1]))
    unsent_row, zero_row = distinct, distinct + 1
    source = np.where(graph.is_filler(bits) | (bits == graph.size), zero_row, unsent_row)
    source[graph.sent[:distinct]] = np.arange(distinct)
    return materialise(jnp.concatenate([heard, fixed]))[source]


def _update(rows: _Rows, beliefs: Array, messages: Array) -> tuple[Array, Array]:
    """One pass over these rows."""
    (count, entries, lifting), words = rows.before.shape, beliefs.shape[1]
    sources = jnp.asarray(rows.before.reshape(count, -1), jnp.int32)

    def one_row(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (beliefs, messages), start = state, rows.start + row * entries * lifting
        newest = beliefs.at[sources[row]].get(mode="promise_in_bounds")
        incoming = materialise(newest - lax.dynamic_slice_in_dim(messages, start, len(newest)))
        outgoing = _check_messages(incoming.reshape(entries, -1)).reshape(-1, words)
        messages = lax.dynamic_update_slice_in_dim(messages, outgoing, start, 0)
        return lax.dynamic_update_slice_in_dim(beliefs, incoming + outgoing, start, 0), messages

    return loops.fori_loop(0, count, one_row, (beliefs, messages))


def _check_messages(incoming: Int16[Array, "entries checks"]) -> Int16[Array, "entries checks"]:
    """To each bit, the least magnitude and the product of the signs of the check's other bits."""
    sizes, signs = abs(incoming), incoming[0]
    least, second = sizes[0], jnp.full_like(signs, _LIMIT)
    for entry in range(1, len(incoming)):
        second = jnp.minimum(second, jnp.maximum(least, sizes[entry]))
        least, signs = jnp.minimum(least, sizes[entry]), signs ^ incoming[entry]
    least, second, signs = materialise((jnp.minimum(least, _LIMIT), second, signs))
    size = jnp.maximum(jnp.where(sizes == least, second, least) - _OFFSET, 0)
    return jnp.where((signs ^ incoming) < 0, -size, size)


def _satisfies(groups: list[_Rows], beliefs: Array) -> Bool[Array, " words"]:
    """Whether the signs of the beliefs meet every check. The sign bit of an XOR is the parity."""
    failed = jnp.zeros_like(beliefs[0])
    for rows in groups:
        by_entry = materialise(beliefs[rows.after.swapaxes(0, 1).reshape(rows.after.shape[1], -1)])
        failed |= materialise(functools.reduce(jnp.bitwise_xor, by_entry)).min(0)
    return failed >= 0
