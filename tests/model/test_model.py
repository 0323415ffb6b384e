import itertools

import jax
import numpy as np
import pytest
from helpers import KEY, distance
from scipy import stats

import pcmc
from pcmc.core.model.path_loss import draw_shadowing
from pcmc.core.model.signals import amplitudes, decide


def draw(channel, data_slots=50, **options):
    options = {"rf_chains": 2, "noise_variance": 0.0} | options
    pilots = pcmc.dft_pilots(channel.shape[2])
    return pcmc.draw_realization(KEY, channel, pilots, data_slots=data_slots, **options)


@pytest.mark.parametrize(("antennas", "chains"), [(4, 2), (4, 4), (1, 1), (7, 3), (9, 1)])
@pytest.mark.slow
def test_every_subset_of_antennas_is_equally_likely(antennas, chains):
    mask = np.asarray(draw(np.ones((200, antennas, 1), complex), 199, rf_chains=chains).mask)
    assert (mask.sum(1) == chains).all()
    codes = np.einsum("mnt,n->mt", mask, 2 ** np.arange(antennas))
    subsets = [sum(2**n for n in s) for s in itertools.combinations(range(antennas), chains)]
    if len(subsets) > 1:
        assert stats.chisquare([(codes == code).sum() for code in subsets]).pvalue > 1e-3
        for first, second in ((codes[1:], codes[:-1]), (codes[:, 1:], codes[:, :-1])):
            assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02


def test_fading_is_circular_gaussian_with_the_given_gains():
    gains = np.tile([1e-15, 1e-9], (3000, 1))
    fading = np.asarray(pcmc.draw_channel(KEY, gains, antennas=4)) / np.sqrt(gains)[:, None]
    assert stats.kstest(abs(fading.ravel()) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(fading.ravel()), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    links = fading.reshape(3000, -1)
    assert abs(links.conj().T @ links / 3000 - np.eye(8)).max() < 0.07


def test_samples_are_channel_times_symbols_plus_white_noise():
    channel = np.asarray(pcmc.draw_channel(KEY, np.ones((100, 3)), antennas=4))
    powers = np.array([0.5, 1.0, 4.0])
    y, mask, symbols = draw(channel, noise_variance=0.3, powers=powers)
    noise = np.asarray(y - channel * np.sqrt(powers) @ np.hstack([pcmc.dft_pilots(3), symbols]))
    assert stats.kstest(abs(noise[mask]) ** 2 / 0.3, "expon").pvalue > 1e-3
    assert not y[~mask].any()
    assert np.allclose(abs(symbols.real), 0.5**0.5)


@pytest.mark.slow
def test_a_longer_block_extends_a_shorter_one():
    channel = np.ones((5, 4, 2), complex)
    short, long = (draw(channel, slots, noise_variance=1.0) for slots in (10, 30))
    assert np.allclose(short.y, long.y[..., :12], atol=1e-6)


def test_pilots():
    for length, unit_power, energy in ((5, False, 1), (5, True, 5), (8, False, 1)):
        pilots = pcmc.dft_pilots(5, length, unit_power=unit_power)
        assert np.allclose(pilots @ pilots.conj().T, energy * np.eye(5), atol=1e-5)
    reused = pcmc.dft_pilots(5, 2)
    assert np.allclose(abs(reused @ reused[0].conj()), [1, 0, 1, 0, 1], atol=1e-6)


def test_16qam_has_unit_power_and_decodes_after_shrinking():
    assert np.allclose(amplitudes("16qam") * 10**0.5, [-3, -1, 1, 3])
    symbols = draw(np.ones((1, 4, 2), complex), 4000, modulation="16qam").symbols
    assert stats.chisquare(np.unique(symbols, return_counts=True)[1]).pvalue > 1e-3
    assert np.allclose(decide(symbols * np.array([[0.01], [5]]), "16qam"), symbols)


def test_qpsk_error_rate_matches_the_closed_form():
    y, _, symbols = draw(np.ones((1, 1, 1), complex), 40000, rf_chains=1, noise_variance=0.25)
    bit_error = stats.norm.sf(2)
    rate = pcmc.symbol_error_rate(y[0, :, 1:], symbols)
    assert rate == pytest.approx(1 - (1 - bit_error) ** 2, rel=0.07)


def test_positions_are_uniform_in_the_hexagon():
    points = np.asarray(pcmc.draw_positions(KEY, 20000, size=1000))
    normals = np.exp(1j * np.pi * (np.arange(6) / 3 + 1 / 6))
    reach = (points @ [normals.real, normals.imag]) / (1000 * np.sqrt(3) / 2)
    assert reach.max() <= 1
    assert stats.kstest(reach.max(1) ** 2, "uniform").pvalue > 1e-3
    assert stats.chisquare(np.bincount(reach.argmax(1))).pvalue > 1e-3


def test_wrap_around_takes_the_nearest_of_nine_copies():
    aps, users = np.random.default_rng(0).uniform(0, 1000, (2, 30, 2))
    shifts = 1000 * np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    flat = np.linalg.norm(aps[:, None, None] + shifts - users[:, None], axis=-1).min(-1)
    assert distance(pcmc.distances(aps, users, height=10, wrap=1000), np.hypot(flat, 10)) < 1e-6


def test_path_loss_laws():
    assert np.allclose(pcmc.path_loss_db(np.array([0.0, 1, 100])), [36.8, 36.8, 110.2])
    metres = np.array([2.0, 10, 30, 50, 1000])
    near = 140.7 + 15 * np.log10(0.05) + 20 * np.log10(np.maximum(metres, 10) / 1000)
    three_slope = pcmc.path_loss_db(
        metres,
        reference_db=140.7,
        reference_distance=1000,
        exponents=(0, 2, 3.5),
        breakpoints=(10, 50),
    )
    assert np.allclose(three_slope, np.where(metres > 50, 140.7, near))


def test_shadowing_halves_its_correlation_every_decorrelation_distance():
    line = np.array([0.0, 0, 9, 18])
    apart = abs(line[:, None] - line)
    shadowing = draw_shadowing(KEY, 40000, jax.numpy.asarray(apart), 9)
    assert np.allclose(np.cov(shadowing.T), 2 ** (-apart / 9), atol=0.025)


def test_local_scattering_has_the_published_eigenvalues(double):
    spread = np.radians(15)
    correlation = pcmc.local_scattering(
        np.radians(30.0), -spread, antennas=4, azimuth_spread=spread, elevation_spread=spread
    )
    expected = [0.015685, 0.200636, 1.052766, 2.730913]
    assert np.allclose(np.linalg.eigvalsh(correlation), expected, atol=2e-6)


def test_rician_envelope():
    gains, factor = np.ones((20000, 1)), 4.0
    channel = pcmc.draw_channel(
        KEY,
        gains,
        antennas=1,
        scattering=np.full((20000, 1, 1, 1), (1 + factor) ** -0.5 + 0j),
        line_of_sight=np.full((20000, 1, 1), (factor / (1 + factor)) ** 0.5 + 0j),
    )
    law = stats.rice((2 * factor) ** 0.5, scale=(2 + 2 * factor) ** -0.5)
    assert stats.kstest(abs(channel).ravel(), law.cdf).pvalue > 1e-3
