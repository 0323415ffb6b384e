import math

import jax
import numpy as np
import pytest
from dp_accounting import gaussian_mechanism
from dp_accounting.pld import privacy_loss_distribution
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import pcmc
from pcmc.analysis.guarantees import guarantee
from pcmc.estimators.registry import METHODS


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


@pytest.mark.parametrize("observer", ["sum", "per_ap"])
def test_exact_methods_spend_their_budget_on_the_chosen_observer(observer):
    promise = guarantee(METHODS["symbol_vote"], 2.0, 1e-5, observer, 100, 5)
    assert getattr(promise, f"true_epsilon_{observer}") == pytest.approx(2)
    each = promise.noise / 10 / math.sqrt(2 * 5)
    assert promise.true_epsilon_per_ap == pytest.approx(
        gaussian_mechanism.get_epsilon_gaussian(each, 1e-5)
    )


def test_the_printed_epsilon_understates_the_true_one_when_large():
    promise = guarantee(METHODS["svd"], 1000.0, 0.1, "sum", 100, 1)
    multiplier = math.sqrt(2 * math.log(12.5)) / 1000 / math.sqrt(2)
    theirs = gaussian_mechanism.get_epsilon_gaussian(multiplier, 0.1)
    assert promise.true_epsilon_sum == pytest.approx(theirs)
    assert theirs > 1000
    assert promise.covers.startswith("conditional")


def test_fronthaul_has_the_papers_ratios():
    sizes = {"users": 5, "pilot_slots": 5, "data_slots": 95, "rounds": 15}
    fw, svd, local = (pcmc.fronthaul_bytes(name, **sizes) for name in ("fw", "svd", "local"))
    assert fw.uplink == 15 * svd.uplink == 15 * 4 * 100**2
    assert fw.downlink / svd.downlink == pytest.approx(15 / 5, rel=0.01)
    assert local == (0, 0, 8 * 5 * 95)


def test_bound_terms_scale_as_the_corollaries_say(double):
    def terms(slots):
        sizes = {"aps": 100, "antennas": 4, "rf_chains": 2, "slots": slots, "noise_variance": 1}
        fw = pcmc.fw_error_terms(iterations=10, radius=5, noise_std=slots ** (2 / 3), **sizes)
        svd = pcmc.svd_error_terms(
            rank=5, bound=slots**0.5, noise_std=slots, gap=slots**1.5, **sizes
        )
        return np.array([fw["privacy"], fw["curvature"], svd["completion"], svd["privacy"]])

    assert np.allclose(np.log10(terms(1000) / terms(100)), [-5 / 12, -1, -1 / 4, 0])
    assert terms(100)[1] == pytest.approx(25 / 20000)
