import math

import jax
import numpy as np
import pytest
from dp_accounting import gaussian_mechanism
from dp_accounting.pld import privacy_loss_distribution
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcmc


@pytest.mark.parametrize("delta", [0.1, 1e-5, 1e-12])
def test_both_directions_match_dp_accounting(double, delta):
    for epsilon in np.geomspace(1e-3, 1e8, 12):
        theirs = gaussian_mechanism.get_sigma_gaussian(epsilon, delta, tol=1e-15)
        assert pcmc.gaussian_noise_std(epsilon, delta) == pytest.approx(theirs, rel=1e-6)
        assert pcmc.gaussian_epsilon(theirs, delta) == pytest.approx(epsilon, rel=1e-5)


def test_composition_matches_the_privacy_loss_distribution(double):
    one = privacy_loss_distribution.from_gaussian_mechanism(6.0, sensitivity=1.5)
    ours = pcmc.gaussian_epsilon(6.0, 1e-5, sensitivity=1.5, rounds=20)
    assert ours == pytest.approx(one.self_compose(20).get_epsilon_for_delta(1e-5), rel=1e-3)


@given(st.floats(-3, 8), st.floats(-12, -0.5))
def test_single_precision_is_close_and_more_noise_is_more_private(log_epsilon, log_delta):
    epsilon, delta = 10**log_epsilon, 10**log_delta
    with jax.enable_x64(True):
        exact = float(pcmc.gaussian_noise_std(epsilon, delta))
        assert pcmc.gaussian_epsilon(1.01 * exact, delta) < epsilon
    assert pcmc.gaussian_noise_std(epsilon, delta) == pytest.approx(exact, rel=1e-3)


def test_no_epsilon_falls_into_a_gap_of_erfcx():
    epsilons = np.geomspace(30, 1000, 3000)
    for double in (False, True):
        with jax.enable_x64(double):
            noise = jax.vmap(lambda epsilon: pcmc.gaussian_noise_std(epsilon, 1e-8))(epsilons)
        assert abs(np.diff(np.log(np.asarray(noise, float)), 2)).max() < (1e-6 if double else 1e-5)


def test_limits():
    assert pcmc.gaussian_epsilon(0.0, 0.1) == math.inf
    assert pcmc.gaussian_epsilon(100.0, 0.1) == 0


def test_printed_quantities_match_an_independent_implementation(double):
    gains = np.loadtxt(ROOT / "layouts/k5_b.csv", delimiter=",")
    bound = pcmc.signal_bound(gains, antennas=4, slots=100, noise_variance=1e-13)
    ours = [
        bound,
        pcmc.radius_bound(gains, antennas=4, slots=100),
        pcmc.printed_fw_noise_std(1, 0.1, bound=bound, aps=100, iterations=15),
        pcmc.printed_svd_noise_std(1, 0.1, bound=bound, aps=100),
    ]
    assert np.allclose(ours, [2.066295e-4, 1.054697e-3, 1.114850e-6, 9.596062e-9], 1e-6, 0)


def test_no_noisy_vote_gets_under_a_fifth_of_the_bits_wrong():
    """By Fano's inequality, at M=100 with 950 bits of payload."""
    deviation = float(pcmc.gaussian_noise_std(1.0, 1e-5, sensitivity=2**0.5))
    known_bits = 100**2 / (2 * deviation**2) / math.log(2)
    assert known_bits < 950 * (1 - stats.entropy([0.2, 0.8], base=2))


def test_the_slope_is_right_where_two_formulas_meet(double):
    """A noise of 2 is μ = 0.5."""
    ahead, behind = (
        gaussian_mechanism.get_epsilon_gaussian(2 + step, 1e-5) for step in (1e-4, -1e-4)
    )
    slope = jax.grad(pcmc.gaussian_epsilon)(2.0, 1e-5)
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-6)
