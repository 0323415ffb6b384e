"""Each estimator against plain float64 NumPy, on the same input and noise."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from helpers import KEY, block, distance

import pcmc
from pcmc.estimators.svd import trim
from pcmc.numerics import planes
from pcmc.privacy.mechanism import release_gram


def shared_noise(noise_std, aps, slots, per_round):
    """pcmc's summed noise for KEY, split evenly among the APs."""

    @functools.cache
    def share(n):
        key = jax.random.fold_in(KEY, n) if per_round else KEY
        packed = release_gram(key, jnp.zeros((2, slots, 1)), aps**0.5 * noise_std)
        return np.asarray(planes.to_complex(planes.unpack(packed))).T / aps

    return lambda n, m: share(n)


@pytest.mark.parametrize("solver", ["exact", "lanczos"])
@pytest.mark.parametrize(
    ("noise_std", "bound"), [(0.0, 100.0), (0.8, 100.0), (0.8, 3.0), (300.0, 3.0)]
)
def test_frank_wolfe(double, solver, noise_std, bound):
    b = block()
    settings = {"radius": 50.0, "iterations": 19, "bound": bound}
    ours = pcmc.frank_wolfe(KEY, b.y, b.mask, noise_std=noise_std, eigensolver=solver, **settings)
    noise = shared_noise(noise_std, 6, 16, per_round=True)
    assert (
        distance(ours, reference.frank_wolfe(b.y, b.mask, mu=noise_std, noise=noise, **settings))
        < 1e-8
    )
    assert np.linalg.norm(ours * b.mask, axis=(1, 2)).max() <= bound * (1 + 1e-9)


def test_frank_wolfe_in_single_precision_at_full_size():
    b = block(aps=100, users=5, data=95)
    ours = pcmc.frank_wolfe(KEY, b.y, b.mask, radius=900, iterations=10, bound=40, noise_std=3.0)
    theirs = reference.frank_wolfe(b.y, b.mask, 900, 10, 40, 3.0, shared_noise(3.0, 100, 100, True))
    assert ours.dtype == np.complex64
    assert distance(ours, theirs) < 1e-3


@pytest.mark.parametrize("noise_std", [0.0, 2.0])
@pytest.mark.parametrize("chains", [1, 2])
def test_svd(double, noise_std, chains):
    b = block(aps=20, antennas=8 // chains, chains=chains)
    ours = pcmc.svd_completion(KEY, b.y, b.mask, rank=2, noise_std=noise_std)
    noise = shared_noise(noise_std, 20, 16, per_round=False)
    assert distance(ours, reference.svd_completion(b.y, b.mask, 2, noise)) < 1e-9
    assert (np.asarray(trim(b.y, b.mask)[0]) != b.y).any() == (chains == 1)


def test_tight_variants(double):
    b = block()
    ours = pcmc.frank_wolfe_tight(KEY, b.y, b.mask, radius=9.0, iterations=6, noise_std=0.02)
    noise = shared_noise(0.02, 6, 16, per_round=True)
    assert distance(ours, reference.frank_wolfe_tight(b.y, b.mask, 9.0, 6, 0.02, noise)) < 1e-8
    ours = pcmc.svd_tight(KEY, b.y, b.mask, rank=2, noise_std=0.02)
    noise = shared_noise(0.02, 6, 16, per_round=False)
    theirs = reference.svd_completion(b.y, b.mask, 2, noise, lambda g: g / np.linalg.norm(g))
    assert distance(ours, theirs) < 1e-9


@pytest.mark.parametrize("chains", [None, 3])
def test_channel_and_detection(double, chains):
    b = block(users=5, chains=3)
    channel = pcmc.channel_from_pilots(b.y, 3 * b.pilots)
    assert distance(channel, reference.channel_from_pilots(b.y, 3 * b.pilots)) < 1e-9
    data, mask = b.y[..., 5:], b.mask[..., 5:]
    ours = pcmc.detect_lmmse(data, mask, channel, noise_variance=b.noise, rf_chains=chains)
    assert distance(ours, reference.detect_lmmse(data, mask, np.asarray(channel), b.noise)) < 1e-9
    theirs = reference.detect_zero_forcing(data, b.channel)
    assert distance(pcmc.detect_zero_forcing(data, b.channel), theirs) < 1e-4


def correlations(shape, azimuth):
    spread = np.radians(15)
    one = pcmc.local_scattering(
        np.radians(azimuth),
        np.full(np.shape(azimuth), -spread),
        antennas=4,
        azimuth_spread=spread,
        elevation_spread=spread,
    )
    return np.broadcast_to(one, (*shape, 4, 4))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("genie", [False, True])
def test_lmmse(double, correlated, genie):
    b = block(users=3)
    b.gains[0, 1] = b.gains[1] = 0
    known = np.hstack([b.pilots, b.symbols]) if genie else b.pilots
    correlation = correlations((6, 3), np.arange(18.0).reshape(6, 3) * 9) if correlated else None
    ours = pcmc.lmmse_channel(
        b.y, b.mask, known, gains=b.gains, noise_variance=b.noise, correlation=correlation
    )
    theirs = reference.lmmse_channel(b.y, b.mask, known, b.gains, b.noise, correlation)
    assert distance(ours, theirs) < 1e-9


@pytest.mark.parametrize(
    ("users", "length", "correlated", "expected"),
    [(2, 2, False, 1 / 11), (2, 1, False, 0.523810), (1, 1, True, 0.067022)],
)
def test_lmmse_error_matches_its_closed_form_at_s_10(double, users, length, correlated, expected):
    gains, noise = np.full((20000, users), 2e-12), 2e-13 * length
    correlation = correlations(gains.shape, 30.0) if correlated else None
    root = np.linalg.cholesky(correlation) if correlated else None
    channel = pcmc.draw_channel(KEY, gains, antennas=4, scattering=root)
    pilots = pcmc.dft_pilots(users, length, unit_power=True)
    y, mask, _ = pcmc.draw_realization(
        jax.random.key(1), channel, pilots, data_slots=1, rf_chains=4, noise_variance=noise
    )
    estimate = pcmc.lmmse_channel(
        y, mask, pilots, gains=gains, noise_variance=noise, correlation=correlation
    )
    assert pcmc.nmse(estimate, channel) == pytest.approx(expected, rel=0.015)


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


def test_spectral_efficiency_of_one_fully_observed_link_is_shannons():
    b = block(aps=1, users=1, chains=4)
    rate = pcmc.spectral_efficiency(b.channel, b.channel, b.mask, noise_variance=0.1, pilot_slots=4)
    assert rate[0] == pytest.approx(
        15 / 19 * np.log2(1 + np.sum(abs(b.channel) ** 2) / 0.1), rel=1e-4
    )


def test_spectral_efficiency_matches_a_simulated_payload():
    b = block()
    estimate = pcmc.channel_from_pilots(b.y, b.pilots)
    y, mask, symbols = pcmc.draw_realization(
        KEY, b.channel, b.pilots, data_slots=20000, rf_chains=2, noise_variance=0.5
    )
    total = pcmc.detect_lmmse(y[..., 2:], mask[..., 2:], estimate, noise_variance=0.5).sum(0)
    gain = np.mean(total * symbols.conj(), axis=1, keepdims=True)
    ratio = abs(gain[:, 0]) ** 2 / np.mean(abs(total - gain * symbols) ** 2, axis=1)
    rates = pcmc.spectral_efficiency(
        estimate, b.channel, mask[..., 2:], noise_variance=0.5, pilot_slots=0
    )
    assert np.allclose(rates, np.log2(1 + ratio), rtol=0.02)


def every_estimator(b, s):
    """All of them on samples scaled by `s`."""
    y, known = b.y * s, {"gains": b.gains * s**2, "noise_variance": b.noise * s**2}
    return [
        pcmc.frank_wolfe(KEY, y, b.mask, radius=50 * s, iterations=6, bound=4 * s, noise_std=s**2),
        pcmc.svd_completion(KEY, y, b.mask, rank=2, noise_std=s**2),
        pcmc.frank_wolfe_tight(KEY, y, b.mask, radius=9, iterations=6, noise_std=0.02),
        pcmc.svd_tight(KEY, y, b.mask, rank=2, noise_std=0.02),
        pcmc.lmmse_channel(y, b.mask, b.pilots, **known),
        pcmc.local_channel(y, b.mask, b.pilots, **known),
        pcmc.symbol_vote(KEY, y, b.mask, b.pilots, noise_std=0.05, **known).channel,
        s * pcmc.detect_zero_forcing(y, b.channel * s),
        s * pcmc.detect_lmmse(y, b.mask, b.channel * s, noise_variance=b.noise * s**2),
    ]


def test_results_do_not_depend_on_the_unit():
    b = block()
    expected = every_estimator(b, 1.0)
    for scale in (1e-12, 1e-7, 1e6):
        pairs = zip(every_estimator(b, scale), expected, strict=True)
        assert max(distance(ours / scale, theirs) for ours, theirs in pairs) < 2e-3
