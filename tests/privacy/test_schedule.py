"""The bound for packets on a schedule, against a simulated queue and a plain search."""

import collections
import math

import numpy as np
import pytest
from helpers import planned, sweep
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import pcmc
from pcmc.core.privacy.schedule import Schedule

WATCHED = {"methods": ["decision_feedback"], "delivery.watched_s": 3600}
DRAWN = WATCHED | {"layout.redraw_users": True, "system.tau_d": 30, "system.power_dbm": 45}


def overdue_in_a_plain_queue(is_lost, share, delay):
    """One user's packets, each with the last block in which it may arrive."""
    waiting, released, counts = collections.deque(), 0, []
    for block, lost in enumerate(is_lost, start=1):
        if released + 1 <= share * block + 1e-9:
            released += 1
            waiting.append(block + delay - 1)
        if waiting and not lost:
            waiting.popleft()
        counts.append(sum(last <= block for last in waiting))
    return counts


@given(
    share=st.sampled_from([0.3, 0.5, 0.9]),
    delay=st.sampled_from([2, 7]),
    is_lost=st.lists(st.booleans(), min_size=40, max_size=40),
)
def test_the_queue_is_first_in_first_out(share, delay, is_lost):
    overdue = Schedule(share, delay).overdue(np.array(is_lost)[:, None])
    assert overdue[:, 0].tolist() == overdue_in_a_plain_queue(is_lost, share, delay)


@pytest.mark.parametrize(
    ("share", "delay", "chance"), [(0.9, 6, 0.03), (0.9, 12, 0.06), (0.5, 10, 0.25), (0.7, 4, 0.05)]
)
def test_no_simulated_queue_is_late_more_often_than_the_bound(share, delay, chance):
    schedule = Schedule(share, delay)
    exponent = optimize.brentq(lambda x: schedule.tolerated_failure(x) - chance, 1e-6, 100)
    is_lost = np.random.default_rng(0).random((2000, 2000)) < chance
    late = np.mean(np.asarray(schedule.overdue(is_lost))[500:] > 0)
    bound = schedule.lateness_bound(exponent, blocks=1)
    # Nor is the bound idle: it is within a factor of 100.
    assert bound / 100 < late < bound


def test_users_in_good_and_bad_places_are_late_less_often_than_the_whole_bound():
    rng, schedule = np.random.default_rng(0), Schedule(0.9, 30)
    # The worst case for Markov's inequality: a few places that are just too bad.
    chances = np.where(rng.random(4000) < 0.05, 0.11, 0)
    overdue = np.asarray(schedule.overdue(rng.random((5000, 4000)) < chances))
    bound = schedule.advantage_bound(chances.mean(), blocks=5000, places=1, users=1, check_bits=32)
    assert bound / 2 < (overdue > 0).any(0).mean() < bound


def plain_bound(failure, share, delay, blocks, places, users, bits):
    def at(chance):
        def excess(x):
            return chance * math.exp(x * share) + (1 - chance) * math.exp(-x * (1 - share)) - 1

        exponent = optimize.brentq(excess, 1e-6, 200)
        return places * failure / chance + blocks * math.exp(-exponent * (share * delay - 1))

    least = min(map(at, np.linspace(0.01, 0.99, 1000) * (1 - share)))
    return least + blocks * users * failure / 2**bits


@pytest.mark.parametrize(
    "case",
    [
        (6e-4, 0.9, 30, 3.6e6, 1, 5, 24),
        (6e-4, 0.9, 30, 8.64e7, 1, 5, 32),
        (3e-5, 0.8, 30, 3.6e6, 100, 5, 24),
        (1e-3, 0.5, 12, 1000, 3, 20, 16),
    ],
)
def test_the_bound_is_the_least_over_the_threshold(case):
    failure, share, delay, blocks, places, users, bits = case
    bound = Schedule(share, delay).advantage_bound(
        failure, blocks=blocks, places=places, users=users, check_bits=bits
    )
    assert bound == pytest.approx(plain_bound(*case), rel=1e-3)


@pytest.mark.slow
def test_a_sweep_gives_the_bound_with_its_terms_and_computes_once_for_all_times(tmp_path):
    settings = DRAWN | {"methods": ["decision_feedback", "pilot_lmmse"], "realizations": 1000}
    settings |= {"sweep.grid": {"coding.scheme": ["none", "nr_ldpc"]}, "output_dir": tmp_path}
    plain, other, coded, _ = sweep(settings)
    assert other["delivery_advantage_bound"] is None
    for row, errors in (
        (plain, plain["block_error_private"]),
        (coded, coded["packet_error_private"]),
    ):
        failure = row["delivery_failure_bound"]
        assert failure > max(errors, 2.99 / 1000)
        expected = plain_bound(failure, 0.9, 30, 3.6e6, 1, 2, 24)
        assert row["delivery_advantage_bound"] == pytest.approx(expected, rel=1e-3)
        assert "10% of the rate" in row["delivery_assumptions"]
    assert plain["delivery_failure_bound"] == plain["attacker_advantage_bound"]
    assert (plain["delivery_rate"], coded["delivery_rate"]) == (0.9 * 36 / 32, 0.9 * 6 / 32)
    assert "independent between blocks" in (tmp_path / "report.html").read_text()
    with pytest.warns(UserWarning, match="delay of 30 ms.*independent between blocks"):
        pcmc.load(tmp_path).plot("delivery_advantage_bound")
    keys = [
        [each.identity.key for each in planned(settings | {"delivery.watched_s": time}).simulations]
        for time in (1, 86_400)
    ]
    assert keys[0] == keys[1]


@pytest.mark.slow
def test_a_score_of_ones_own_cannot_stand_in_for_the_lost_packets():
    weak = DRAWN | {"system.power_dbm": -20, "scores.own": ["packet_error_private"]}
    (row,) = sweep(weak, plugins={"packet_error_private": lambda sample, estimate: 0.0})
    assert row["delivery_failure_bound"] == row["delivery_advantage_bound"] == 1


@pytest.mark.slow
def test_a_bound_from_a_run_that_stopped_early_gets_a_warning(tmp_path):
    settings = DRAWN | {"realizations": 200, "stop.check_every": 20, "output_dir": tmp_path}
    assert sweep(settings | {"stop.relative_width": 10})[0]["realizations"] == 20
    assert "drop the stop keys" in (tmp_path / "run.json").read_text()
    sweep(settings)
    assert "drop the stop keys" not in (tmp_path / "run.json").read_text()


@pytest.mark.slow
def test_users_who_are_drawn_once_get_no_bound():
    assert sweep(WATCHED)[0]["delivery_advantage_bound"] is None


@pytest.mark.slow
@pytest.mark.heavy
def test_packets_on_time_tell_the_attacker_nothing_and_late_ones_do():
    settings = DRAWN | {"scores.location": True, "attack.schedule": True, "attack.blocks": 12}
    settings |= {"delivery.delay_blocks": 5, "delivery.share": 0.8, "coding.scheme": "nr_ldpc"}
    # With one AP, lateness tells how far away a user is.
    settings |= {"attack.attackers": ["locator"], "system.num_aps": 1, "realizations": 300}
    settings |= {"system.num_users": 1, "layout.shadowing.std_db": 0, "layout.seed": 3}
    strong, weak = sweep(settings | {"sweep.axis": "system.power_dbm", "sweep.values": [80, 28]})
    assert strong["delivery_late_users"] == 0 < 0.2 < weak["delivery_late_users"] < 0.9
    assert strong["location_error_schedule_m"] > strong["location_error_blind_m_lo"]
    assert weak["location_error_schedule_m_hi"] < weak["location_error_blind_m_lo"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delivery.share": 0.5}, "need delivery.watched_s"),
        (WATCHED | {"scores.symbols": False}, "needs the payload"),
        (WATCHED | {"system.tau_d": 12}, "to 13 or more"),
        (WATCHED | {"delivery.share": 1}, "delivery.share"),
        (DRAWN | {"scores.location": True, "attack.schedule": True}, "raise it to 60"),
    ],
)
def test_a_schedule_that_cannot_apply_is_refused(settings, message):
    with pytest.raises(pcmc.InputError, match=message):
        planned(settings)
