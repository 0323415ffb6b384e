import numpy as np
import pandas
import pytest
from helpers import by_method, half_width, numbers, sweep

import pcmc
from pcmc.methods.registry import METHODS

QUICK = {"methods": ["fw", "svd", "pilot_only"], "privacy.epsilon": 1e5}


@pytest.mark.slow
def test_every_method_runs_and_pandas_takes_the_table():
    frame = pandas.DataFrame(sweep({"methods": list(METHODS), "privacy.epsilon": 1e6})).set_index(
        "method"
    )
    assert list(frame.index) == list(METHODS)
    assert frame.nmse_hi["perfect"] == 0
    frame = frame.drop("perfect")
    assert (frame.nmse_lo < frame.nmse).all() and (frame.nmse < frame.nmse_hi).all()
    assert frame.nmse.idxmax() == "pilot_only"
    assert frame.true_epsilon_sum["symbol_vote"] == pytest.approx(1e6)
    assert frame.true_epsilon_per_ap[["local", "npfw"]].tolist() == [0, np.inf]
    assert (frame.ser_private.notna() == (frame.fronthaul_bytes > 0)).all()
    assert frame.ser_private[["npfw", "npsvd", "symbol_vote", "decision_feedback"]].max() < 0.3


def test_all_methods_see_the_same_draws():
    rows = by_method(sweep({"methods": ["svd", "npsvd"], "privacy.epsilon": 1e12}))
    assert rows["svd"]["nmse"] == pytest.approx(rows["npsvd"]["nmse"], rel=1e-5)


@pytest.mark.slow
def test_scaling_power_and_noise_together_changes_nothing():
    def run(shift_db):
        radius = 1e-4 * 10 ** (shift_db / 20)
        system = {"power_dbm": 30 + shift_db, "noise_dbm": -100 + shift_db}
        return numbers(sweep(QUICK | {"system": system, "fw.radius": radius}))

    assert np.allclose(run(-180), run(0), rtol=1e-4) and np.allclose(run(200), run(0), rtol=1e-4)


def test_stopping_early_records_why_and_ignores_the_batch_size():
    settings = {"methods": ["svd"], "realizations": 2000, "stop.check_every": 10}
    (narrow,) = sweep(settings | {"stop.relative_width": 0.15})
    assert narrow["stopped_by"] == "relative_width" and 10 < narrow["realizations"] < 2000
    assert narrow["nmse_hi"] - narrow["nmse_lo"] <= 0.15 * narrow["nmse"]
    (other,) = sweep(settings | {"stop.relative_width": 0.15, "batch_size": 3})
    assert other["realizations"] == narrow["realizations"]
    (counted,) = sweep(settings | {"stop.symbol_errors": 500})
    assert counted["stopped_by"] == "symbol_errors"
    assert 500 <= counted["ser"] * counted["realizations"] * 28 < 500 + 280


@pytest.mark.slow
@pytest.mark.exhaustive
def test_every_kernel_runs_with_every_option_at_once():
    settings = {
        "methods": [name for name in METHODS if name not in ("npfw", "npsvd", "pilot_lmmse")],
        "system": {"modulation": "16qam", "tau_p": 3},
        "fading": {"correlation": "local_scattering", "rician_k": 1},
        "scores.spectral_efficiency": True,
        "privacy.epsilon": 1e7,
        "layout.count": 40,
    }
    rows = by_method(sweep(settings, scenario="foundations"))
    assert max(row["ser"] for row in rows.values()) < 0.8
    assert rows.pop("perfect")["nmse"] == 0
    assert rows["genie"]["nmse"] == min(row["nmse"] for row in rows.values())
    assert rows["genie"]["spectral_efficiency"] > rows["pilot_only"]["spectral_efficiency"] > 0


@pytest.mark.slow
def test_shared_pilots_hurt_and_the_vote_repairs_it():
    settings = {
        "methods": ["pilot_lmmse", "symbol_vote"],
        "privacy.epsilon": 1e4,
        "system.num_aps": 30,
    }
    rows = by_method(sweep(settings | {"system.tau_p": 1}))
    assert rows["symbol_vote"]["nmse_per_ap_hi"] < rows["pilot_lmmse"]["nmse_per_ap_lo"]


def test_several_layouts_widen_the_interval_and_wrong_gains_cost_accuracy():
    settings = {"methods": ["genie"], "realizations": 400}
    (one,), (several,) = (sweep(settings | {"layout.count": count}) for count in (1, 5))
    assert half_width(several, "nmse_per_ap") > 3 * half_width(one, "nmse_per_ap")
    for error in ({"bias_db": -9}, {"spread_db": 9}):
        assert sweep(settings | {"knowledge": error})[0]["nmse_per_ap"] > one["nmse_per_ap_hi"]


@pytest.mark.slow
def test_a_target_of_errors_waits_for_a_methods_own_decisions():
    """Among interfering users, pooled ratios decide far better than averaged statistics."""
    settings = {"methods": ["soft_feedback"], "detection.fusion": "average", "layout.count": 1}
    settings |= {"layout.redraw_users": True, "stop": {"symbol_errors": 50, "check_every": 10}}
    (row,) = pcmc.run_sweep(settings, experiment="semi_blind_benchmark", quiet=True)
    assert row["stopped_by"] == "symbol_errors" and row["ser"] > 1.5 * row["ser_private"]
    assert round(row["ser_private"] * row["realizations"] * 800) >= 50
