import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pcmc.results.statistics import RunningMean, quantile_interval


def running(values, layouts=1, pieces=1):
    mean = RunningMean(layouts)
    for piece in np.array_split(values, pieces):
        mean.add(piece)
    return mean


def coverage(interval_of, truth):
    intervals = [interval_of(np.random.default_rng(seed)) for seed in range(500)]
    return np.mean([interval.low <= truth <= interval.high for interval in intervals])


@given(st.integers(0, 1000), st.integers(1, 40))
def test_pieces_give_students_interval(seed, pieces):
    values = 1e4 + np.random.default_rng(seed).normal(size=40)
    _, low, high = running(values, pieces=pieces).positive_interval()
    expected = stats.t.interval(0.95, 39, values.mean(), stats.sem(values))
    assert np.allclose([low, high], expected, rtol=0, atol=1e-4)


def test_error_bursts_widen_the_interval():
    def interval(rng):
        return running((rng.random(300) < 0.1) * rng.binomial(400, 0.3, 300) / 400).rate_interval(
            400
        )

    assert 0.93 <= coverage(interval, 0.03) < 0.995


def test_zero_errors_give_a_bound_over_blocks_not_symbols():
    assert running(np.zeros(500)).rate_interval(475) == pytest.approx((0, 0, 3 / 500), rel=0.01)


def test_layouts_are_the_unit_when_there_are_several():
    def interval(rng):
        return running(
            np.tile(rng.normal(5, 1, 8), 50) + rng.normal(size=400), 8, 7
        ).positive_interval()

    assert 0.92 < coverage(interval, 5) < 0.98


def test_quantile_interval_with_users_that_err_together():
    def interval(rng):
        return quantile_interval(
            np.exp(rng.normal(size=(100, 1)) + 0.3 * rng.normal(size=(100, 5)))
        )

    assert 0.92 < coverage(interval, 1) < 0.98


def test_one_realization_bounds_nothing():
    assert running(np.array([0.3])).positive_interval() == (0.3, 0, np.inf)
    assert running(np.array([0.3])).rate_interval(10) == (0.3, 0, 1)


@pytest.mark.parametrize("count", [12, 50, 500])
@pytest.mark.parametrize("law", [stats.invgamma(4), stats.lognorm(0.8), stats.gamma(30)], ids="abc")
def test_the_nmse_interval_covers_heavy_tails(law, count):
    """One strong link of four antennas makes an NMSE inverse gamma; layouts make it log-normal."""

    def interval(rng):
        return running(law.rvs(count, random_state=rng)).tail_interval()

    assert 0.93 <= coverage(interval, law.mean()) < 0.995


def test_few_or_very_unequal_units_are_not_trusted():
    assert running(np.ones(90), layouts=9).is_unsettled()
    assert running(np.array([50.0] + [1] * 30)).is_unsettled()
    assert not running(np.linspace(1, 2, 12)).is_unsettled()
