"""The LDPC code of 5G NR: its encoder, and its decoder for any batch of words."""

import functools
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Real, Shaped

from pcmc.core.coding.decoder import decode_words
from pcmc.core.coding.graph import CORE_ROWS, Graph, most_bits
from pcmc.core.numerics.checks import checked, require, require_count
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.ranges import ANY_REAL, COUNT

ITERATIONS = 20
# A CPU decodes so many words at a time: they fill its vectors, and stay in its cache.
_WORDS_AT_ONCE = 128


@checked(n=COUNT)
def ldpc_encode(bits: Shaped[Array, "*words k"], n: int) -> Shaped[Array, "*words n"]:
    """The LDPC code of 5G NR (3GPP TS 38.212), with its choice of base graph and rate matching.

    Args:
        bits: Zeros and ones of any type, (…, k). k is at most 8,448, or 3,840 at rates up to 1/4.
        n: The length of a codeword, above k (static).

    Returns:
        The n bits after bit selection at redundancy version 0, before interleaving; (…, n), in the
        type of `bits`.

    Examples:
        >>> import numpy as np, pcmc
        >>> pcmc.ldpc_encode(np.ones((3, 100), int), 240).shape
        (3, 240)
    """
    require(bits.ndim > 0, "`bits` must have a last axis of k bits")
    require_count("n", n)
    if not isinstance(bits, jax.core.Tracer):
        require(bool(np.isin(bits, (0, 1)).all()), "`bits` must hold only zeros and ones")
    graph = _graph(bits.shape[-1], n)
    codewords = _encode(bits.reshape(-1, graph.k).T != 0, graph)
    return codewords.T.reshape(*bits.shape[:-1], n).astype(bits.dtype)


@checked(ratios=ANY_REAL, k=COUNT, iterations=COUNT)
def ldpc_decode(
    ratios: Real[Array, "*words n"], k: int, *, iterations: int = ITERATIONS
) -> Shaped[Array, "*words k"]:
    """The k bits behind each noisy codeword of `ldpc_encode`, by layered offset min-sum.

    It is fastest on many words at once. Its result has a zero derivative. Some short codes of a
    rate above 0.9 leave out too many bits for it, and fail even without noise.

    Args:
        ratios: log P(0)/P(1) of each sent bit, (…, n). Their scale matters; magnitudes above 30
            count as 30, and NaN as no knowledge.
        k: The number of bits that were encoded (static).
        iterations: The most passes over the checks (static). A word stops once it meets them all.

    Returns:
        Zeros and ones, (…, k), as 32-bit integers.

    Examples:
        >>> import numpy as np, pcmc
        >>> bits = np.arange(100) % 3 == 0
        >>> ratios = np.where(pcmc.ldpc_encode(bits, 240), -3.0, 3.0)
        >>> ratios[::30] *= -1
        >>> bool((pcmc.ldpc_decode(ratios, 100) == bits).all())
        True
    """
    require(ratios.ndim > 0, "`ratios` must have a last axis of n bits")
    require_count("k", k)
    require_count("iterations", iterations)
    graph = _graph(k, ratios.shape[-1])
    if not ratios.size:
        return jnp.zeros((*ratios.shape[:-1], k), jnp.int32)
    words = lax.stop_gradient(ratios).reshape(-1, graph.n).astype(jnp.float32)
    return _decode(words, graph, iterations).reshape(*ratios.shape[:-1], k).astype(jnp.int32)


@functools.lru_cache(maxsize=64)
def _graph(k: int, n: int) -> Graph:
    require(0 < k < n, f"a codeword needs 0 < k < n, but k is {k} and n is {n}")
    most = most_bits(k, n)
    require(k <= most, f"a codeword of this rate holds at most {most} bits, not {k}; split them")
    return Graph(int(k), int(n))


@functools.partial(jax.jit, static_argnames="graph")
def _encode(data: Bool[Array, "k words"], graph: Graph) -> Bool[Array, "n words"]:
    """Fill in the parity bits in turn, each from the checks whose other bits are known."""
    lifting, words = graph.lifting, data.shape[1]
    first = graph.data_columns * lifting
    core, later = graph.padded(slice(CORE_ROWS)), graph.padded(slice(CORE_ROWS, None))
    bits = jnp.pad(data.astype(jnp.uint8), ((0, graph.size + 1 - graph.k), (0, 0)))

    def checks(bits: Array, rows: np.ndarray) -> Array:
        return bits[rows].sum(1, jnp.uint8) & 1

    # In the sum of the core rows, all parity bits cancel but one rolled copy of the first column.
    entries = Counter(
        tuple(x) for x in core.reshape(-1, lifting) if x[0] // lifting * lifting == first
    )
    (rolled,) = (np.array(x) for x, count in entries.items() if count % 2)
    total = checks(bits, core).sum(0, jnp.uint8) & 1
    bits = bits.at[first : first + lifting].set(total[np.argsort(rolled)])
    # The next three columns form a staircase.
    stairs = jnp.cumsum(checks(bits, core[:-1]), axis=0, dtype=jnp.uint8) & 1
    end = first + CORE_ROWS * lifting
    bits = bits.at[first + lifting : end].set(stairs.reshape(-1, words))
    bits = bits.at[end : graph.size].set(checks(bits, later).reshape(graph.size - end, words))
    return bits[graph.sent] == 1


@functools.partial(jax.jit, static_argnames=("graph", "iterations"))
def _decode(ratios: Array, graph: Graph, iterations: int) -> Bool[Array, "words k"]:
    def at_once(ratios: Array) -> Array:
        return decode_words(ratios.T, graph, iterations).T

    def in_parts(ratios: Array) -> Array:
        size = min(_WORDS_AT_ONCE, len(ratios))
        # The padding has no evidence, and so meets the checks at once.
        parts = jnp.pad(ratios, ((0, -len(ratios) % size), (0, 0))).reshape(-1, size, graph.n)
        return lax.map(at_once, parts).reshape(-1, graph.k)[: len(ratios)]

    @jax.custom_batching.custom_vmap
    def decode(ratios: Array) -> Array:
        return by_platform(ratios, cpu=in_parts, default=at_once)

    @decode.def_vmap
    def as_more_words(size: int, is_batched: list[bool], ratios: Array) -> tuple[Array, bool]:
        return decode(ratios.reshape(-1, graph.n)).reshape(size, -1, graph.k), True

    return decode(ratios)
