"""Rates of a channel that changes within the block, against closed forms."""

import numpy as np
import pytest
from helpers import SMALL, by_method, exhaustive, planned, sweep
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pcmc
from pcmc.core.model.grid import Grid
from pcmc.core.rates.rated_slots import every_slot, interpolated_slots
from pcmc.measurements.rates import estimates

GAINS = np.array([[4.0, 0.5], [1.0, 3.0], [0.3, 2.0]])
ANTENNAS = 4


@pytest.fixture
def settings(tmp_path):
    """Gains over the noise, at which an AP's budget is the users' power."""
    np.save(tmp_path / "gains.npy", GAINS)
    return {
        "methods": ["pilot_lmmse"],
        "layout": {"file": tmp_path / "gains.npy", "units": "linear"},
        "system": {"num_rf_chains": ANTENNAS, "power_dbm": 0, "noise_dbm": 0, "tau_p": 2},
        "scores.symbols": False,
        "realizations": 6000,
    }


def mr_rates(in_slots, tracking):
    """Both bounds of MR in every data slot, as (uplink or downlink, slots, users).

    An estimate ĥ = f·y of Gaussian channels gives E[ĥᴴh_i] = N·c_i, and a variance of N·γ·β_i.
    """
    pilots = np.fft.fft(np.eye(2), norm="ortho")
    rates = []
    for slot in range(2, len(in_slots)):
        told = in_slots if tracking else np.ones_like(in_slots)

        def moments(correlation, slot=slot):
            """E[y yᴴ] of the pilot samples, and E[h_k·yᴴ] in this slot, at every AP."""
            sent = np.einsum("mk,kt,ks->mts", GAINS, pilots, pilots.conj())
            cross = GAINS[..., None] * pilots.conj() * correlation[slot, :2]
            return sent * correlation[:2, :2] + np.eye(2), cross

        (covariance, cross), (believed, believed_cross) = moments(in_slots), moments(told)
        filters = believed_cross @ np.linalg.inv(believed)
        norms = ANTENNAS * np.einsum("mkt,mts,mks->mk", filters, covariance, filters.conj()).real
        means = ANTENNAS * np.einsum("mkt,mit->mki", filters.conj(), cross)
        variances = norms[..., None] * GAINS[:, None]
        coherent = abs(means.sum(0)) ** 2
        rest = coherent.sum(1) - np.diag(coherent) + variances.sum((0, 2)) + norms.sum(0)
        uplink = np.diag(coherent) / rest
        # Each AP gives each user half of its power.
        scales = (0.5 / norms)[..., None]
        coherent = abs(np.sum(means * scales**0.5, axis=0)) ** 2
        rest = coherent.sum(0) - np.diag(coherent) + np.sum(variances * scales, axis=(0, 1)) + 1
        rates.append(np.log2(1 + np.array([uplink, np.diag(coherent) / rest])))
    return np.swapaxes(rates, 0, 1)


@pytest.mark.parametrize(
    ("subcarriers", "tracking"),
    [
        pytest.param(1, False, marks=pytest.mark.slow),
        exhaustive(2, False),
        pytest.param(2, True, marks=pytest.mark.slow),
        exhaustive(1, True),
    ],
)
def test_mr_under_aging_meets_the_closed_form(settings, subcarriers, tracking):
    doppler, slots = 0.006 * subcarriers, 62
    settings["system"] |= {"subcarriers": subcarriers, "tau_d": slots - 2}
    settings |= {"fading.doppler": doppler, "estimation.tracking": tracking}
    if subcarriers > 1:
        settings |= {"fading.delay_profile": "exponential", "fading.delay_spread_ns": 3000}
    settings |= {"rate.schemes": ["mr_no_lsfd"], "downlink.schemes": ["mr"]}
    settings |= {"downlink.power": "equal", "downlink.ap_power_mw": 1}
    (row,) = pcmc.run_sweep(settings, quiet=True)
    times, tones = (np.subtract.outer(x, x) for x in np.divmod(np.arange(slots), subcarriers))
    in_slots = special.j0(2 * np.pi * doppler * times) / (1 + 2j * np.pi * 0.09 * tones)
    uplink, downlink = mr_rates(in_slots, tracking).sum(1).mean(1) / slots
    assert row["se_mean_mr_no_lsfd"] == pytest.approx(uplink, rel=0.02)
    assert row["downlink_se_mean_mr"] == pytest.approx(downlink, rel=0.02)
    assert row["se_bound_mr_no_lsfd"] == "use-and-then-forget"


@given(
    log_doppler=st.floats(-5, -0.5),
    snr_db=st.floats(-20, 60),
    data_slots=st.integers(1, 2000),
    groups=st.sampled_from([None, 1, 2, 5]),
    stride=st.sampled_from([1, 2]),
)
def test_interpolation_is_right_to_one_percent(log_doppler, snr_db, data_slots, groups, stride):
    """For the rate of an estimate that is held from the nearest pilot."""
    grid, doppler = Grid(1, 10, data_slots, groups), 10**log_doppler
    lags = abs(np.subtract.outer(grid.times, grid.times[:10])).min(1)
    kept = special.j0(2 * np.pi * doppler * lags) ** 2
    rates = np.log2(1 + kept / (1 - kept + 10 ** (-snr_db / 10)))
    slots = np.arange(10, grid.slots, stride)
    rated = interpolated_slots(slots, grid, doppler)
    assert rated.mean(rates[list(rated.slots)]) == pytest.approx(rates[slots].mean(), rel=0.01)
    assert len(rated.slots) <= 35 * (1 + (groups or 0)) + 40 * doppler * data_slots


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"system.tau_d": 120, "fading.doppler": 0.002},
        exhaustive({"system.subcarriers": 4, "system.tau_d": 22, "fading.doppler": 0.02}),
    ],
)
def test_a_few_slots_give_the_rate_of_all(more, monkeypatch):
    settings = more | {"methods": ["pilot_lmmse"], "realizations": 400}
    settings |= {"rate.schemes": ["centralized_mmse"], "downlink.schemes": ["l_mmse"]}
    (few,) = sweep(settings)
    for name in ("interpolated_slots", "one_slot_a_symbol"):
        monkeypatch.setattr(estimates, name, lambda slots, *_: every_slot(slots))
    (every,) = sweep(settings)
    for column in ("se_mean_centralized_mmse", "downlink_se_mean_l_mmse"):
        assert few[column] == pytest.approx(every[column], rel=0.01)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_better_estimate_has_the_higher_rate_and_a_run_continues(tmp_path):
    settings = {"system.subcarriers": 4, "system.tau_d": 22, "system.num_rf_chains": 4}
    settings |= {"fading.doppler": 0.03, "fading.delay_profile": "tdl_c", "realizations": 64}
    settings |= {"methods": ["pilot_lmmse", "genie", "perfect"], "estimation.tracking": True}
    settings |= {"rate.schemes": ["l_mmse_opt_lsfd"], "rate.power": "max_min"}
    settings |= {"downlink.schemes": ["centralized_mmse"], "downlink.payload_slots": 10}
    sweep(settings | {"realizations": 32, "output_dir": tmp_path})
    rows = by_method(sweep(settings | {"output_dir": tmp_path}))
    for column in ("se_mean_l_mmse_opt_lsfd", "downlink_se_mean_centralized_mmse"):
        pilots, genie, perfect = (row[column] for row in rows.values())
        assert 0 < 1.1 * pilots < genie < perfect
        (fresh,) = sweep(settings | {"methods": ["genie"]})
        assert fresh[column] == pytest.approx(genie, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"system.power_control": "own", "plugins.own._target_": "plugins.share"},
        {"rate.clusters": "dcc", "system.tau_p": 1},
    ],
    ids=["dependent APs", "clusters"],
)
def test_a_channel_that_hardly_changes_has_the_static_rates(more):
    """Sums for each slot have one more axis, which must not be taken for an earlier format's."""
    settings = more | {"methods": ["pilot_lmmse"], "realizations": 400, "system.num_aps": 4}
    settings |= {"rate.schemes": ["mr_opt_lsfd"], "system.num_rf_chains": 4}
    (static,), (changing,) = sweep(settings), sweep(settings | {"fading.doppler": 1e-5})
    assert changing["se_mean_mr_opt_lsfd"] == pytest.approx(static["se_mean_mr_opt_lsfd"], rel=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"system.pilot_placement": "spread"}, "cannot wait for later pilots"),
        ({"system.subcarriers": 4, "downlink.payload_slots": 3}, "payload_slots to 6$"),
    ],
)
def test_a_downlink_must_follow_its_uplink(settings, message):
    with pytest.raises(pcmc.InputError, match=message):
        planned(SMALL | {"methods": ["pilot_lmmse"], "downlink.schemes": ["mr"]} | settings)
