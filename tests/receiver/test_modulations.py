import jax
import numpy as np
import pytest
from helpers import KEY, complex_normal, sweep
from scipy import special

import pcmc
from pcmc.core.model.signals import decide, draw_symbols
from pcmc.core.receiver.scores import share_of_bits_wrong, share_wrong


@pytest.mark.parametrize(
    ("modulation", "levels", "snr_db"),
    [("qpsk", 2, 6), ("16qam", 4, 14), ("64qam", 8, 21), ("256qam", 16, 27)],
)
def test_error_rates_in_white_noise_have_their_closed_forms(modulation, levels, snr_db):
    symbols, snr = draw_symbols(KEY, 50, 4000, modulation, np.float32), 10 ** (snr_db / 10)
    assert np.mean(abs(symbols) ** 2) == pytest.approx(1, rel=0.01)
    noisy = symbols + complex_normal(np.random.default_rng(0), 50, 4000) / snr**0.5
    decided = jax.jit(decide, static_argnums=1)(0.3 * noisy, modulation)
    # In one real dimension, and then with a Gray code, whose neighbours differ in one bit.
    wrong = 2 * (1 - 1 / levels) * special.ndtr(-((3 * snr / (levels**2 - 1)) ** 0.5))
    assert share_wrong(decided, symbols, modulation) == pytest.approx(
        1 - (1 - wrong) ** 2, rel=0.06
    )
    bits = share_of_bits_wrong(decided, symbols, modulation)
    assert bits == pytest.approx(wrong / np.log2(levels), rel=0.06)


def test_a_dense_constellation_runs_and_the_vote_refuses_it():
    settings = {"system": {"modulation": "64qam", "tau_d": 60}, "detection.fusion": "likelihood"}
    (row,) = sweep(settings | {"methods": ["genie"], "system.power_dbm": 20})
    assert 0 < row["ser"] / 6 <= row["ber"] < row["ser"] < 0.8
    with pytest.raises(pcmc.InputError, match="cannot use 64qam"):
        sweep(settings | {"methods": ["symbol_vote"]})
