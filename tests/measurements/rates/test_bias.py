"""Rates from sampled means are too high in short runs, where a rare block carries the variance."""

import numpy as np
import pytest
from helpers import sweep

import pcmc

SETTINGS = {
    "system": {"num_aps": 12, "num_users": 3, "tau_d": 20},
    "layout.size_m": 300,
    "methods": ["pilot_lmmse"],
    "scores.symbols": False,
    "rate.schemes": ["lp_mmse_opt_lsfd"],
    "downlink.schemes": ["lp_mmse"],
}
UP, DOWN = "se_mean_lp_mmse_opt_lsfd", "downlink_se_mean_lp_mmse"


@pytest.mark.slow
@pytest.mark.heavy
def test_the_interval_covers_and_most_of_the_bias_is_gone():
    (truth,) = sweep(SETTINGS | {"realizations": 40_000, "seed": 999})
    seeds = {"axis": "seed", "values": range(60)}
    rows = sweep(SETTINGS | {"realizations": 104, "sweep": seeds})
    for column, widest in ((UP, 3.5), (DOWN, 0.5)):
        low, high = (np.array([row[column + end] for row in rows]) for end in ("_lo", "_hi"))
        assert np.mean((low < truth[column]) & (truth[column] < high)) >= 0.9
        assert np.median(high - low) < widest
    # Uncorrected, it is 0.4 too high.
    assert abs(np.mean([row[UP] for row in rows]) - truth[UP]) < 0.25


@pytest.mark.slow
@pytest.mark.heavy
def test_many_layouts_lose_most_of_their_bias_too(tmp_path, no_figures):
    settings = SETTINGS | {"layout.count": 30, "downlink.schemes": []}
    (truth,) = sweep(settings | {"realizations": 30 * 2000, "seed": 1})
    (row,) = sweep(settings | {"realizations": 30 * 20, "output_dir": tmp_path})
    bias = np.mean([each["se_bias"] for each in pcmc.load(tmp_path).rates])
    assert abs(row[UP] - truth[UP]) < 0.6 * (row[UP] + bias - truth[UP])


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize(("chains", "count", "warned"), [(2, 400, True), (4, 64, False)])
def test_the_warning_comes_from_the_data_and_not_from_a_count(capsys, chains, count, warned):
    pcmc.run_sweep(SETTINGS | {"realizations": count, "system.num_rf_chains": chains})
    assert ("rest on rare blocks" in capsys.readouterr().out) == warned
