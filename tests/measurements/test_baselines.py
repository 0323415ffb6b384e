"""Centralized detection, the true channel, grids of APs, and the users' error rates."""

import jax
import numpy as np
import pandas
import pytest
from helpers import block, by_method, distance, planned, sweep
from scipy import special

import pcmc
from pcmc.core.receiver.detection import centralized_terms

CENTRAL = {"detection.fusion": "centralized"}


def test_centralized_detection_matches_lmmse_on_the_stacked_samples():
    b = block(users=3)
    error = 0.1 * abs(b.channel) ** 2
    found = jax.jit(centralized_terms)(b.y, b.mask, b.channel, error, b.noise).sum(0)
    for slot in range(b.y.shape[2]):
        seen = b.mask[..., slot]
        rows, noise = b.channel[seen], b.noise + error.sum(2)[seen]
        combiners = np.linalg.solve(rows @ rows.conj().T + np.diag(noise), rows).conj().T
        expected = combiners @ b.y[..., slot][seen] / np.diag(combiners @ rows)
        assert distance(found[:, slot], expected) < 1e-4


@pytest.mark.slow
def test_the_true_channel_meets_the_closed_form_and_is_marked(tmp_path, capsys):
    """QPSK on two Rayleigh branches at a mean SNR of 2 each, with maximum-ratio combining."""
    np.save(tmp_path / "gains.npy", [[2e-13], [2e-13]])
    settings = CENTRAL | {"layout.file": tmp_path / "gains.npy", "realizations": 3000}
    settings |= {"methods": ["perfect", "pilot_only"], "system.num_rf_chains": 1}
    perfect, pilots = pcmc.run_sweep(settings)
    mu = 0.5**0.5
    assert perfect["ber"] == pytest.approx(((1 - mu) / 2) ** 2 * (2 + mu), rel=0.05)
    assert perfect["nmse"] == 0 and perfect["ber_hi"] < pilots["ber_lo"]
    assert perfect["detection_bytes"] == 4 * (2 * 95 + 4 * 3)
    assert "hides nothing" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (CENTRAL | {"fronthaul.bits": 4}, "fronthaul.bits does not apply"),
        (CENTRAL | {"scores.location": True}, "scores.location does not apply"),
        ({"layout.ap_placement": "grid"}, "needs layout.area=square"),
        ({"layout": {"ap_placement": "grid", "area": "square"}}, "to 9 or 16"),
        ({"rate.schemes": ["best_ap"], "methods": ["pilot_only"]}, "otherwise use small_cell"),
        ({"scores": {"user_ser": True, "symbols": False}}, "user_ser needs the payload"),
        ({"published.results": [{"receiver": "theirs", "ser": 0.1}]}, "published.source"),
    ],
)
def test_what_cannot_apply_is_refused(settings, reason):
    with pytest.raises(pcmc.InputError, match=reason):
        planned(settings)


@pytest.mark.parametrize(
    ("placement", "line"), [("grid", [-100, 100]), ("grid_to_edges", [-200, 200])]
)
def test_aps_stand_on_a_grid(placement, line):
    layout = {"ap_placement": placement, "area": "square"}
    scene = planned({"layout": layout, "system.num_aps": 4}).simulations[0].scene
    positions = scene.layouts(np.arange(1)).ap_positions[0]
    assert sorted(positions.tolist()) == [[x, y] for x in line for y in line]


@pytest.mark.slow
@pytest.mark.parametrize("users", [{"layout.count": 4}, {"layout.redraw_users": True}], ids=str)
def test_the_users_error_rates_average_to_the_ser(users, tmp_path):
    settings = users | {"methods": ["pilot_lmmse", "decision_feedback"], "system.power_dbm": 5}
    rows = by_method(sweep(settings | {"scores.user_ser": True, "output_dir": tmp_path}))
    for method, steps in pandas.read_csv(tmp_path / "user_ser.csv").groupby("method"):
        ser = rows[method]["ser_private"] or rows[method]["ser"]
        assert np.average(steps.ser, weights=steps.users) == pytest.approx(ser) and ser > 0
        assert steps.users.sum() == (8 if "layout.count" in users else 40)
        assert steps.share_at_most.iloc[-1] == 1


@pytest.mark.slow
def test_the_best_ap_by_rate_meets_the_closed_form(tmp_path):
    """With one antenna and one user, the SINR is exponential (Björnson and Sanguinetti, 2020)."""
    np.save(tmp_path / "gains.npy", [[3e-13], [10e-13], [1e-13]])
    settings = {"layout.file": tmp_path / "gains.npy", "methods": ["pilot_lmmse"]}
    settings |= {"system": {"num_antennas": 1, "num_rf_chains": 1}, "realizations": 4000}
    (row,) = pcmc.run_sweep(settings | {"rate.schemes": ["best_ap"]}, quiet=True)
    sinr = (100 / 11) / (1 + 10 / 11)
    rate = np.exp(1 / sinr) * special.exp1(1 / sinr) / np.log(2)
    assert row["se_mean_best_ap"] == pytest.approx(rate * 95 / 96, rel=0.03)


@pytest.mark.slow
def test_the_four_levels_keep_their_order():
    smaller = {"system": {"num_aps": 16, "num_users": 8, "tau_p": 4}, "layout.size_m": 400}
    schemes = ["centralized_mmse", "l_mmse_opt_lsfd", "l_mmse_no_lsfd", "best_ap", "small_cell"]
    settings = smaller | {"layout.count": 4, "realizations": 200, "rate.schemes": schemes}
    (row,) = pcmc.run_sweep(settings, experiment="competitive", quiet=True)
    fourth, third, second, first, by_gain = (row[f"se_mean_{name}"] for name in schemes)
    assert fourth > third > second and fourth > first > by_gain
