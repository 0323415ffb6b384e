import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from helpers import KEY, block, distance

import pcmc
from pcmc.core.estimators.semi_blind.local import gather_samples
from pcmc.core.estimators.semi_blind.vote import run_vote


@pytest.mark.slow
def test_local_is_close_to_the_exact_posterior_mean():
    """With one user and five symbols, the posterior can be summed over all 1024 payloads."""
    b = block(aps=300, antennas=2, chains=2, users=1, data=5, noise=1.0)
    points = np.exp(1j * np.pi / 4 * np.arange(1, 8, 2))
    payloads = np.vstack([np.ones(1024), points[np.indices([4] * 5).reshape(5, -1)]])
    matched, shrink = b.y @ payloads.conj(), (b.gains / (1 + 6 * b.gains))[..., None]
    weights = jax.nn.softmax(np.sum(shrink * abs(matched) ** 2, axis=1, keepdims=True))
    exact = np.sum(weights * shrink * matched, axis=2, keepdims=True)
    settings = {"gains": b.gains, "noise_variance": 1.0}
    ours = pcmc.local_channel(b.y, b.mask, b.pilots, **settings)
    linear = pcmc.lmmse_channel(b.y, b.mask, b.pilots, **settings)
    assert distance(ours, exact) < 0.6 * distance(linear, exact)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.slow
def test_a_noiseless_vote_decodes_the_symbols_and_reaches_the_genie(modulation):
    b = block(aps=60, data=40)
    y, mask, symbols = pcmc.draw_realization(
        KEY,
        b.channel,
        b.pilots,
        data_slots=40,
        rf_chains=2,
        noise_variance=0.1,
        modulation=modulation,
    )
    vote = pcmc.symbol_vote(
        KEY,
        y,
        mask,
        b.pilots,
        gains=b.gains,
        noise_variance=0.1,
        noise_std=0,
        modulation=modulation,
    )
    known = np.hstack([b.pilots, symbols])
    genie = reference.lmmse_channel(np.asarray(y), np.asarray(mask), known, b.gains, 0.1)
    assert pcmc.symbol_error_rate(vote.symbols, symbols, modulation=modulation) < 0.02
    assert distance(vote.channel, b.channel) < 1.1 * distance(genie, b.channel)


@pytest.mark.slow
def test_skipping_the_slots_that_nobody_votes_on_changes_nothing():
    b = block(aps=4, data=130)
    given = map(jnp.asarray, (b.y, b.mask, b.pilots, b.gains))
    samples, unit = gather_samples(*given, b.noise, 2)
    vote = functools.partial(run_vote, KEY, samples, unit, b.pilots, jnp.float32(1), 2, "qpsk")
    for whole, cut in zip(*map(jax.tree.leaves, (vote(), vote(most_voted=105))), strict=True):
        assert distance(cut, whole) < 1e-4
