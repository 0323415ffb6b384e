from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SMALL, planned, sweep

import pcmc
from pcmc.measurements.coverage import CellCounts
from pcmc.measurements.decisions import USER_ERRORS, DecisionBound

DECIDING = {"methods": ["decision_feedback"]}


def bound_of(measurement, errors):
    """`errors` is (realizations, users)."""
    counts = measurement.tally()
    counts.add({USER_ERRORS: errors.astype(float)}, 0)
    summary = SimpleNamespace(tallies={measurement: counts}, count=len(errors), cells=lambda _: {})
    return measurement.report(summary).columns["attacker_advantage_bound"]


@pytest.fixture(scope="module")
def on_ten_layouts():
    return planned(DECIDING | {"layout.count": 10}).simulations[0].measurement(DecisionBound)


def test_the_bound_never_falls_as_errors_are_added(on_ten_layouts):
    errors, bounds = np.zeros((500, 2), bool), []
    for block in np.random.default_rng(0).permutation(500)[:40]:
        bounds.append(bound_of(on_ten_layouts, errors))
        errors[block, 0] = True
    assert bounds[0] == pytest.approx(1 - 0.05 ** (1 / 10)) and (np.diff(bounds) > 0).all()


@pytest.mark.parametrize("bad", [0.05, 0.2, 0.4])
def test_the_bound_covers_when_a_few_layouts_are_bad(on_ten_layouts, bad):
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        chances = np.tile(np.where(rng.random(10) < bad, 0.9, 0.002), 50)
        errors = (rng.random(500) < chances)[:, None] & [True, False]
        covered.append(bound_of(on_ten_layouts, errors) >= bad * 0.9 + (1 - bad) * 0.002)
    assert np.mean(covered) >= 0.95


def test_one_fixed_position_gets_no_bound_and_is_told_the_key(capsys):
    (row,) = pcmc.run_sweep(SMALL | DECIDING | {"realizations": 20})
    assert row["attacker_advantage_bound"] is None
    assert "set layout.redraw_users=true" in capsys.readouterr().out


@pytest.mark.slow
def test_each_users_share_and_the_map_count_the_same_errors(tmp_path, capsys):
    settings = {"realizations": 200, "system.power_dbm": 15, "output_dir": tmp_path}
    (row,) = pcmc.run_sweep(SMALL | settings, experiment="coverage")
    assert " 1 block " in capsys.readouterr().out
    results = pcmc.load(tmp_path)
    wrong = results.scores("decision_feedback", USER_ERRORS)
    assert np.array_equal(wrong.any(1), results.scores("decision_feedback", "ser_private") > 0)
    assert [user["block_error"] for user in results.tables["users"]] == pytest.approx(wrong.mean(0))
    assert (
        0 < row["user_block_error"] < row["user_advantage_bound"] < row["attacker_advantage_bound"]
    )
    cells = results.tables["coverage"]
    assert 390 <= sum(cell["trials"] for cell in cells) <= 400
    assert abs(sum(cell["errors"] for cell in cells) - wrong.sum()) <= 5
    assert (tmp_path / "coverage.png").exists()


def test_two_users_in_one_cell_are_one_trial():
    counts = CellCounts(np.zeros(2), 10.0)
    positions = np.array([[[1.0, 25], [2, 26], [15, 1]]] * 2)
    counts.add({"user_positions": positions, USER_ERRORS: np.array([[1, 1, 0], [0, 0, 0]])}, 0)
    assert (counts.trials[0, 2], counts.errors[0, 2], counts.trials.sum()) == (2, 1, 4)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_two_servers_are_counted_at_the_rings_width():
    """The figures of 3,800 comparisons on 11 bits."""
    settings = {"system": {"num_aps": 100, "num_users": 5, "tau_d": 95}, "fronthaul.bits": 4}
    settings |= {"sweep.grid": {"feedback.comparison": ["box", "two_servers"]}, "realizations": 2}
    box, servers = sweep(DECIDING | settings)
    assert (box["fronthaul_bytes"], box["server_bytes"]) == (1900 + 475, None)
    assert (servers["fronthaul_bytes"], servers["round_trips"]) == (5225 + 950, 40)
    assert servers["server_bytes"] == 19000 + 4750 and servers["nmse"] == box["nmse"]
