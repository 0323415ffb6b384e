import numpy as np
import pytest
import reference
from helpers import KEY, block, distance

import pcmc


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


def test_spectral_efficiency_of_one_fully_observed_link_is_shannons():
    b = block(aps=1, users=1, chains=4)
    rate = pcmc.spectral_efficiency(b.channel, b.channel, b.mask, noise_variance=0.1, pilot_slots=4)
    assert rate[0] == pytest.approx(
        15 / 19 * np.log2(1 + np.sum(abs(b.channel) ** 2) / 0.1), rel=1e-4
    )


@pytest.mark.slow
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
