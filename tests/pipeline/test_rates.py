import numpy as np
import pandas
import pytest
from helpers import SMALL, command, planned, sweep

import pcmc
from pcmc.engine.runner import Runner
from pcmc.results.tables import read_results

SCHEMES = ["centralized_mmse", "l_mmse_opt_lsfd"]
RATED = {"methods": ["pilot_lmmse"], "rate.schemes": SCHEMES, "realizations": 48}


def rates(folder):
    return [row["se"] for row in read_results(folder)[1]["rates"]]


@pytest.mark.slow
def test_rates_resume_merge_and_redraw(tmp_path, monkeypatch, no_figures):
    powers = {"axis": "system.power_dbm", "values": [20, 30]}
    sweep(RATED | {"sweep": powers, "output_dir": tmp_path / "whole"})
    summed, run = [], Runner.run

    def counting(self, simulation, batch):
        summed.extend(batch.indices * batch.summed)
        return run(self, simulation, batch)

    monkeypatch.setattr(Runner, "run", counting)
    for number, power in enumerate(powers["values"]):
        job = {"system.power_dbm": power, "output_dir": tmp_path / f"jobs/{number}"}
        for count in (19, 48, 48):
            sweep(RATED | job | {"realizations": count})
    assert sorted(summed) == sorted(2 * list(range(48)))
    command("merge", tmp_path / "jobs")
    assert np.allclose(rates(tmp_path / "jobs/merged"), rates(tmp_path / "whole"), rtol=1e-4)
    assert (tmp_path / "jobs/merged/rates_cdf.png").exists()
    table = pandas.read_csv(tmp_path / "whole/rates.csv")
    assert set(table.bound) == {"instantaneous", "use-and-then-forget"}
    assert (set(table.layout), set(table.user)) == ({1}, {1, 2})


@pytest.mark.slow
def test_every_kind_of_estimate_gets_a_valid_bound(tmp_path, no_figures):
    def cheating(key, seen):
        """With the rated symbol in its hands, this could cancel that slot's noise."""
        assert seen.y.shape[2] in (16, 9)
        return pcmc.Estimate(pcmc.channel_from_pilots(seen.y, seen.pilots))

    methods = ["pilot_lmmse", "pilot_only", "own", "svd_tight", "genie"]
    settings = RATED | {"methods": methods, "layout.count": 3, "realizations": 600}
    settings |= {"rate.clusters": "dcc", "rate.power": "max_min", "output_dir": tmp_path}
    rows = pandas.DataFrame(sweep(settings, estimators={"own": cheating})).set_index("method")
    means = rows.se_mean_l_mmse_opt_lsfd
    assert means.idxmax() == "genie" and means.idxmin() == "svd_tight"
    assert means["own"] == pytest.approx(means["pilot_only"], rel=0.05)
    table = pandas.read_csv(tmp_path / "rates.csv").set_index("method")
    assert set(table.bound["own"]) == {"use-and-then-forget, by halves"}
    assert table.groupby(["method", "scheme", "layout"]).se.std().max() < 1e-3


def test_two_halves_spend_one_budget():
    method = planned({"methods": ["svd_tight"]}).simulations[0].method
    noise = method.inputs_for_each_half(method.default())["noise"]
    assert pcmc.gaussian_epsilon(noise, 0.1, sensitivity=2**0.5, rounds=2) == pytest.approx(
        1, rel=1e-3
    )


def test_the_ratio_of_means_has_its_closed_form():
    gains = planned({}).scenes[0].typical_snr
    (row,) = sweep({"methods": ["pilot_only"], "system.num_rf_chains": 4, "realizations": 400})
    assert (
        row["nmse_ratio_of_means_lo"]
        < 1 / gains.mean()
        < row["nmse_ratio_of_means_hi"]
        < row["nmse_hi"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rate.schemes": ["lp_mmse_lsfd"]}, "did you mean lp_mmse_no"),
        ({"rate.power": "max_min"}, "set rate.schemes"),
        (RATED | {"layout.redraw_users": True}, "use layout.count"),
        (RATED | {"layout.count": 40}, "raise realizations to 4000"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(pcmc.InputError, match=message):
        pcmc.run_sweep(SMALL | settings)


def test_an_estimator_of_one_block_length_is_refused_before_any_compute(monkeypatch):
    def fixed(key, seen):
        return pcmc.Estimate(seen.y @ np.ones((16, 2)))

    monkeypatch.delattr(Runner, "run")
    with pytest.raises(pcmc.InputError, match="blocks of 7 data slots"):
        sweep(RATED | {"methods": ["own"]}, estimators={"own": fixed})
