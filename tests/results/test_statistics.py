import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pcmc.core.statistics.intervals import hoeffding_bound, quantile_interval, units_for_lower_limit
from pcmc.core.statistics.running import RunningShare


def running(values, layouts=1, pieces=1):
    mean = RunningShare(layouts)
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
        return running((rng.random(300) < 0.1) * rng.binomial(400, 0.3, 300) / 400).interval()

    assert 0.93 <= coverage(interval, 0.03) < 0.995


@pytest.mark.parametrize(("errors", "trials"), [(0, 500), (1, 10), (7, 40), (12, 12), (500, 10**5)])
def test_for_blocks_the_worst_case_is_clopper_and_pearsons(errors, trials):
    exact = stats.binomtest(errors, trials).proportion_ci()
    assert running(np.arange(trials) < errors).worst_case_interval()[1:] == pytest.approx(
        tuple(exact), rel=0.03
    )


def test_for_shares_it_is_the_quantile_of_a_dirichlet_mean():
    rng = np.random.default_rng(0)
    shares = rng.beta(0.3, 5, 20)
    weights = rng.dirichlet(np.ones(21), 200_000)
    low, high = (np.quantile(weights @ [*shares, x], q) for x, q in ((0, 0.025), (1, 0.975)))
    assert running(shares).worst_case_interval()[1:] == pytest.approx((low, high), rel=0.02)


@given(st.integers(0, 1000), st.sampled_from([1, 10]), st.sampled_from([0.002, 0.3, 1]))
def test_no_limit_falls_as_errors_are_added(seed, layouts, step):
    rng, shares, limits = np.random.default_rng(seed), np.zeros(50), []
    for place in rng.integers(50, size=12):
        mean = running(shares, layouts)
        limits.append([*mean.worst_case_interval(), hoeffding_bound(mean.mean, 10)])
        shares[place] = min(shares[place] + step, 1)
    assert (np.diff(limits, axis=0) >= -1e-12).all()


@pytest.mark.parametrize("bad", [0.03, 0.1, 0.27, 0.5])
def test_limits_cover_when_a_few_layouts_are_bad_and_the_rest_nearly_perfect(bad):
    def blocks(rng):
        chances = np.where(rng.random(10) < bad, 0.9, 0.002)
        return running(rng.random(500) < np.tile(chances, 50), 10)

    truth = 0.9 * bad + 0.002 * (1 - bad)
    means = [blocks(np.random.default_rng(seed)) for seed in range(300)]
    assert np.mean([hoeffding_bound(each.mean, 10) >= truth for each in means]) >= 0.95
    limits = [each.worst_case_interval() for each in means]
    assert np.mean([low <= truth <= high for _, low, high in limits]) >= 0.95


def test_with_no_error_hoeffdings_bound_is_exact():
    assert hoeffding_bound(0, 10) == pytest.approx(1 - 0.05**0.1)


@pytest.mark.parametrize(("layouts", "users"), [(3, 5), (5, 5), (20, 5), (10, 40), (100, 5)])
@pytest.mark.parametrize("alike", [0, 0.5])
def test_the_95_likely_rate_is_covered_with_few_layouts(layouts, users, alike):
    def interval(rng):
        shared, own = rng.normal(size=(layouts, 1)), rng.normal(size=(layouts, users))
        return quantile_interval(np.exp(alike**0.5 * shared + (1 - alike) ** 0.5 * own), 0.05)

    assert coverage(interval, np.exp(stats.norm.ppf(0.05))) >= 0.945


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
    assert running(np.array([0.3])).interval() == pytest.approx((0.3, 0, 1), abs=0.02)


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


# The chance of a symbol error in each of so many blocks, and its mean.
BLOCKS = {
    "guessing": (lambda rng: np.full(12, 0.75), 0.75),
    "log-normal": (lambda rng: 2e-2 * rng.lognormal(-0.5, 1, 12), 2e-2),
    "log-normal and rare": (lambda rng: 1e-4 * rng.lognormal(-0.5, 1, 500), 1e-4),
    "heavy tail": (lambda rng: 1e-3 * rng.lognormal(-2, 2, 500), 1e-3),
    "one in 100 fails": (lambda rng: np.where(rng.random(500) < 0.01, 0.5, 1e-4), 5.099e-3),
}


@pytest.mark.parametrize("case", BLOCKS)
def test_an_error_rates_interval_covers_and_is_about_as_wide_as_students(case):
    chances, truth = BLOCKS[case]
    covered = []
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        shares = rng.binomial(475, np.minimum(chances(rng), 1)) / 475
        _, low, high = running(shares).interval()
        covered.append(low <= truth <= high)
        if np.count_nonzero(shares) >= 20:
            assert high - low <= 1.5 * 2 * stats.t.ppf(0.975, len(shares) - 1) * stats.sem(shares)
    assert np.mean(covered) >= 0.9


@given(st.integers(0, 1000), st.sampled_from([20, 21, 10_000]), st.sampled_from([0.1, 2, 6]))
def test_with_errors_in_twenty_units_it_is_never_much_wider_than_students(seed, units, spread):
    errors = np.random.default_rng(seed).lognormal(0, spread, 20)
    shares = np.append(errors / errors.max(), np.zeros(units - 20))
    _, low, high = running(shares).interval()
    assert high - low <= 1.5 * 2 * stats.t.ppf(0.975, units - 1) * stats.sem(shares)


def test_no_error_keeps_the_worst_case_and_few_bad_units_are_noticed():
    assert running(np.zeros(500)).interval() == running(np.zeros(500)).worst_case_interval()
    assert running(np.array([0.5, 0.4] + [0.002] * 98)).rests_on_few_units()
    assert not running(np.array([0.002] * 20 + [0] * 80)).rests_on_few_units()
    assert not running(np.zeros(9)).rests_on_few_units()


def test_the_layouts_that_are_said_to_be_needed_give_a_lower_limit():
    rates = np.random.default_rng(0).lognormal(size=(200, 5))
    needed = units_for_lower_limit(rates[:10], 0.05)
    assert quantile_interval(rates[:10], 0.05).low == 0 and needed < 40
    assert quantile_interval(rates[: needed + 2], 0.05).low > 0
