"""The LDPC code against Sionna's codewords, the standard's checks, and published error rates."""

import hashlib
import json
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, exhaustive
from scipy import stats

import pcmc
from pcmc.core.coding.graph import Graph
from pcmc.core.numerics.platforms import tracing_for

SIONNA = json.loads((ROOT / "tests/data/sionna_codewords.json").read_text())
SIZES = list(SIONNA)


def noisy_words(k, n, decibels, count, seed=0):
    """Bits, and their codewords' ratios after BPSK in Gaussian noise at this Eb/N0."""
    rng, variance = np.random.default_rng(seed), n / k / 2 / 10 ** (decibels / 10)
    bits = rng.integers(2, size=(count, k), dtype=np.int8)
    sent = 1 - 2 * np.asarray(pcmc.ldpc_encode(bits, n))
    received = sent + variance**0.5 * rng.standard_normal(sent.shape, np.float32)
    return bits, 2 / variance * received


@pytest.mark.parametrize(
    "sizes",
    [SIZES[::29], pytest.param(SIZES[1::3], marks=pytest.mark.slow), exhaustive(SIZES)],
    ids=["few", "many", "all"],
)
def test_codewords_equal_sionnas(sizes):
    for size in sizes:
        k, n = map(int, size.split(","))
        bits = np.frombuffer(hashlib.shake_128(size.encode()).digest(2 * k), np.uint8) & 1
        codewords = np.asarray(pcmc.ldpc_encode(bits.reshape(2, k), n))
        assert zlib.crc32(codewords.tobytes()) == SIONNA[size], size


@pytest.mark.parametrize(("k", "n"), [(30, 400), pytest.param(4000, 14000, marks=pytest.mark.slow)])
def test_a_long_codeword_repeats_and_meets_every_check(k, n):
    bits, graph = np.random.default_rng(0).integers(2, size=k), Graph(k, n)
    codeword, whole = np.asarray(pcmc.ldpc_encode(bits, n)), np.zeros(graph.size, int)
    whole[:k], whole[graph.sent] = bits, codeword
    assert len(set(graph.sent)) < n
    assert (whole[graph.sent] == codeword).all()
    assert (whole[:k] == bits).all()
    assert not any((whole[row].sum(0) % 2).any() for row in graph.rows)


@pytest.mark.parametrize(
    ("decibels", "published", "count"),
    [
        pytest.param(1.0, 0.477, 3072, marks=pytest.mark.slow),
        pytest.param(1.5, 6.23e-2, 3072, marks=pytest.mark.slow),
        pytest.param(2.0, 2.80e-3, 15_360, marks=[pytest.mark.slow, pytest.mark.heavy]),
        pytest.param(2.5, 4.60e-5, 307_200, marks=[pytest.mark.slow, pytest.mark.heavy]),
    ],
)
def test_it_loses_fewer_words_than_flooding_sum_product(decibels, published, count):
    """AFF3CT's published runs, with k=512, n=1024 and 20 iterations."""
    lost = 0
    for seed in range(count // 3072):
        bits, ratios = noisy_words(512, 1024, decibels, 3072, seed)
        lost += int((pcmc.ldpc_decode(ratios, 512) != bits).any(1).sum())
    assert stats.binom.cdf(lost, count, published) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("k", "n", "decibels"), [(30, 400, 6), (1000, 1100, 6), (4000, 12000, 2)])
def test_words_of_any_rate_decode(k, n, decibels):
    bits, ratios = noisy_words(k, n, decibels, 8)
    assert (pcmc.ldpc_decode(ratios, k) == bits).all()
    # The largest ratios, a few of them wrong, must not overflow.
    certain = 1e30 * (1 - 2.0 * np.asarray(pcmc.ldpc_encode(bits, n)))
    certain[:, ::500] *= -1
    assert (pcmc.ldpc_decode(certain, k) == bits).all()


def test_a_words_result_depends_on_no_other_word_and_no_batching():
    bits, ratios = noisy_words(40, 80, 1.0, 150)
    together = np.asarray(pcmc.ldpc_decode(ratios.reshape(3, 50, 80), 40)).reshape(150, 40)
    assert 0.1 < (together != bits).any(1).mean() < 0.9
    with tracing_for("accelerator"):
        one_by_one = jax.jit(jax.vmap(lambda word: pcmc.ldpc_decode(word, 40)))(ratios[::-7])
    assert (one_by_one == together[::-7]).all()


@pytest.mark.slow
def test_certain_and_missing_bits_decode_and_a_gradient_passes():
    bits = np.random.default_rng(0).integers(2, size=40)
    ratios = np.where(pcmc.ldpc_encode(bits, 80), -np.inf, np.inf)
    ratios[::9] = np.nan
    assert (pcmc.ldpc_decode(ratios, 40) == bits).all()
    slope = jax.grad(lambda x: x * pcmc.ldpc_decode(x * jnp.nan_to_num(ratios), 40).sum())(1.0)
    assert slope == bits.sum()
    assert pcmc.ldpc_decode(np.zeros((0, 80)), 40).shape == (0, 40)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pcmc.ldpc_encode(np.ones(50), 50), "0 < k < n"),
        (lambda: pcmc.ldpc_encode(np.ones(9000), 20_000), "at most 8448"),
        (lambda: pcmc.ldpc_decode(np.ones(20_000), 4000), "at most 3840"),
        (lambda: pcmc.ldpc_encode(-np.ones(50), 100), "only zeros and ones"),
        (lambda: pcmc.ldpc_decode(np.ones(100, complex), 50), "`ratios` must be real"),
        (lambda: pcmc.ldpc_decode(np.ones(100), 50, iterations=0), "iterations"),
    ],
)
def test_sizes_and_values_that_are_no_code_are_refused(call, message):
    with pytest.raises(pcmc.InputError, match=message):
        call()
