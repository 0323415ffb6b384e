import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from helpers import ROOT, SMALL, command, planned, sweep
from matplotlib.figure import Figure

import pcmc
from pcmc import machine
from pcmc.engine.runner import Runner
from pcmc.results.rows import same_point

SCHEMES = ["centralized_mmse", "l_mmse_opt_lsfd"]
RATED = {"methods": ["pilot_lmmse"], "rate.schemes": SCHEMES, "realizations": 48}
MEAN = "se_mean_centralized_mmse"


def rates(folder):
    results = pcmc.load(folder)
    return [row["se"] for row in results.rates + results.downlink]


@pytest.mark.slow
def test_rates_resume_merge_and_redraw(tmp_path, monkeypatch, no_figures):
    both = RATED | {"downlink.schemes": ["lp_mmse"]}
    powers = {"axis": "system.power_dbm", "values": [20, 30]}
    sweep(both | {"sweep": powers, "output_dir": tmp_path / "whole"})
    summed, total = [], Runner.total

    def counting(self, simulation, terms, shared, indices, most):
        summed.extend(indices)
        return total(self, simulation, terms, shared, indices, most)

    monkeypatch.setattr(Runner, "total", counting)
    for number, power in enumerate(powers["values"]):
        job = {"system.power_dbm": power, "output_dir": tmp_path / f"jobs/{number}"}
        for count in (19, 48, 48):
            sweep(both | job | {"realizations": count})
    assert sorted(summed) == sorted(4 * list(range(48)))
    command("merge", tmp_path / "jobs")
    assert np.allclose(rates(tmp_path / "jobs/merged"), rates(tmp_path / "whole"), rtol=1e-4)
    assert all((tmp_path / f"jobs/merged/{x}_cdf.png").exists() for x in ("rates", "downlink"))
    whole, merged = (
        pcmc.load(tmp_path / name).compare(
            {"power_dbm": 30}, {"power_dbm": 20}, "downlink_se_mean_lp_mmse"
        )
        for name in ("whole", "jobs/merged")
    )
    assert merged[0]["difference_lo"] == pytest.approx(whole[0]["difference_lo"], abs=1e-4)
    table = pandas.read_csv(tmp_path / "whole/rates.csv")
    assert set(table.bound) == {"instantaneous", "use-and-then-forget"}
    assert (set(table.layout), set(table.user)) == ({1}, {1, 2})


@pytest.mark.slow
@pytest.mark.exhaustive
def test_every_kind_of_estimate_gets_rates(tmp_path, no_figures):
    methods = ["pilot_lmmse", "pilot_only", "svd_tight", "genie"]
    settings = RATED | {"methods": methods, "layout.count": 3, "realizations": 600}
    settings |= {"rate.clusters": "dcc", "rate.power": "max_min", "output_dir": tmp_path}
    means = pandas.DataFrame(sweep(settings)).set_index("method").se_mean_l_mmse_opt_lsfd
    assert means.idxmax() == "genie" and means.idxmin() == "svd_tight"
    table = pandas.read_csv(tmp_path / "rates.csv").set_index("method")
    assert set(table.bound["genie"]) == {"estimate quality, by halves; not a lower bound"}
    assert table.groupby(["method", "scheme", "layout"]).se.std().max() < 1e-3


@pytest.mark.slow
def test_an_estimator_cannot_cheat_with_the_rated_slot():
    """It keeps only the antennas that its last slot observes, and is lost without that slot."""

    def cheating(key, observation):
        estimate = pcmc.channel_from_pilots(observation.y, observation.pilots)
        return pcmc.Estimate(estimate * observation.mask[..., -1:])

    def honest(key, observation):
        return pcmc.Estimate(pcmc.channel_from_pilots(observation.y, observation.pilots))

    settings = RATED | {"methods": ["cheating", "honest"], "realizations": 300}
    cheat, fair = sweep(settings, estimators={"cheating": cheating, "honest": honest})
    # Had it seen the rated slot, the two would have built the very same combiners.
    assert cheat[f"{MEAN}_hi"] < fair[f"{MEAN}_lo"]


@pytest.mark.slow
def test_two_halves_spend_one_budget():
    given = {"declared": set(), "plain": set()}

    def note(name, observation, value):
        slots = observation.y.shape[2] - 2
        jax.debug.callback(lambda x: given[name].add((slots, round(float(x), 5))), value)
        return pcmc.Estimate(pcmc.channel_from_pilots(observation.y, observation.pilots))

    @pcmc.declare(sends="per_user", sensitivity=1.0)
    def declared(key, observation, **keywords):
        (deviation,) = keywords.values()
        return note("declared", observation, deviation), pcmc.Messages(jnp.zeros((1, 12, 2)))

    def plain(key, observation):
        return note("plain", observation, observation.epsilon)

    settings = {"methods": list(given), "rate.schemes": ["centralized_mr"], "realizations": 2}
    # An audit would try other amounts of noise.
    sweep(settings | {"audit": False}, estimators={"declared": declared, "plain": plain})
    assert given["plain"] == {(14, 1.0), (7, 0.5)}
    for slots, runs in ((14, 1), (7, 2)):
        total = dict(given["declared"])[slots] * 12**0.5
        assert pcmc.gaussian_epsilon(total, 0.1, rounds=runs) == pytest.approx(1, rel=1e-3)


@pytest.mark.slow
def test_rates_follow_the_believed_gains_in_any_order():
    settings = {"methods": ["pilot_only"], "rate.schemes": ["centralized_mmse"]}
    forward, backward = (
        [
            row[MEAN]
            for row in sweep(settings | {"sweep": {"axis": "knowledge.bias_db", "values": x}})
        ]
        for x in ([0, -20], [-20, 0])
    )
    assert forward == backward[::-1] and abs(forward[0] - forward[1]) > 0.01


@pytest.mark.slow
def test_rows_and_notices_say_what_the_rates_leave_out(tmp_path, capsys, no_figures):
    settings = {"fronthaul.bits": 1, "scores.spectral_efficiency": True, "output_dir": tmp_path}
    settings |= {"realizations": 5000, "stop": {"relative_width": 10, "check_every": 20}}
    pcmc.run_sweep(SMALL | RATED | settings)
    output = capsys.readouterr().out
    for text in ("rates ignore fronthaul.bits", "spectral_efficiency ignores"):
        assert output.count(text) == 1
    assert (tmp_path / "run.json").read_text("utf-8").count("differs from the rates") == 1
    assert "with 20 realizations on a layout" in output
    assert all(row["bound"].endswith("unrounded") for row in pcmc.load(tmp_path).rates)


@pytest.mark.slow
def test_without_symbols_the_same_draws_are_made_once(monkeypatch):
    (full,) = sweep(RATED)
    monkeypatch.delattr(Runner, "run")
    (light,) = sweep(RATED | {"scores.symbols": False})
    assert light["ser"] is None and full["ser"] is not None
    for column in ("nmse", "nmse_per_ap", MEAN):
        assert light[column] == pytest.approx(full[column], rel=1e-3)


def test_the_ratio_of_means_has_its_closed_form():
    gains = planned({}).scenes[0].typical_snr
    (row,) = sweep({"methods": ["pilot_only"], "system.num_rf_chains": 4, "realizations": 400})
    low, high = row["nmse_ratio_of_means_lo"], row["nmse_ratio_of_means_hi"]
    assert low < 1 / gains.mean() < high < row["nmse_hi"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_max_min_on_dependent_aps_stores_little(tmp_path, no_figures):
    """Products between APs for each pair of users would take 9 MB a group."""
    system = {"num_aps": 24, "num_users": 32, "tau_p": 4}
    settings = {"methods": ["genie"], "system": system, "rate.power": "max_min", "realizations": 8}
    sweep(settings | {"rate.schemes": ["mr_opt_lsfd"], "output_dir": tmp_path})
    assert (tmp_path / "progress.sqlite").stat().st_size < 8 * 10**6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rate.schemes": ["lp_mmse_lsfd"]}, "did you mean lp_mmse_no"),
        ({"rate.power": "max_min"}, "set rate.schemes"),
        (RATED | {"rate.power": "maxmin"}, "did you mean max_min"),
        (RATED | {"layout": {"redraw_users": True, "count": 2}}, "layout.count=1"),
        (RATED | {"layout.count": 40}, "raise realizations to 4000"),
        (RATED | {"system": {"num_aps": 300, "num_users": 400, "tau_p": 2}}, "can be stored"),
        ({"downlink.power": "equal"}, "set downlink.schemes"),
        ({"downlink.schemes": ["lp_mmse_no_lsfd"]}, "did you mean lp_mmse"),
        ({"downlink": {"schemes": ["mr"], "ap_power_mw": 0}}, "ap_power_mw=0"),
        ({"downlink": {"schemes": ["mr"], "payload_slots": 14}}, "leaves none"),
        ({"downlink": {"schemes": ["mr"], "payload_slots": 0}}, "has no slot"),
    ],
)
def test_refusals(settings, message, monkeypatch):
    monkeypatch.setattr(machine, "free_memory", lambda: 2**40)
    monkeypatch.delattr(Runner, "run")
    with pytest.raises(pcmc.InputError, match=message):
        pcmc.run_sweep(SMALL | settings)


def test_an_estimator_of_one_block_length_is_refused_before_any_compute(monkeypatch):
    def fixed(key, observation):
        return pcmc.Estimate(observation.y @ np.ones((16, 2)))

    monkeypatch.delattr(Runner, "run")
    with pytest.raises(pcmc.InputError, match="blocks of 7 data slots"):
        sweep(RATED | {"methods": ["own"]}, estimators={"own": fixed})


@pytest.mark.slow
def test_two_bounds_are_never_joined_or_paired_in_silence(tmp_path, capsys, no_figures):
    settings = SMALL | {"methods": ["pilot_lmmse"], "rate.schemes": ["small_cell"]}
    settings |= {"sweep": {"axis": "knowledge.spread_db", "values": [0, 0.01, 6]}}
    rows = pcmc.run_sweep(settings | {"realizations": 16, "output_dir": tmp_path})
    bounds = [row["se_bound_small_cell"] for row in rows]
    assert bounds == ["instantaneous", "use-and-then-forget", "use-and-then-forget"]
    assert "changes between points" in capsys.readouterr().out
    results, column = pcmc.load(tmp_path), "se_mean_small_cell"
    with pytest.warns(UserWarning, match="rate.bound=use_and_then_forget"):
        curve = results.plot(column, ax=Figure().subplots()).lines[0]
    assert np.isnan(curve.get_ydata()).tolist() == [False, True, False, False]
    for first, is_mixed in ((0, True), (6, False)):
        command("compare", tmp_path, f"spread_db={first}", "spread_db=0.01", "--score", column)
        assert ("rate.bound=" in capsys.readouterr().out) == is_mixed
    pcmc.run_sweep(settings | {"realizations": 16, "rate.bound": "use_and_then_forget"})
    assert "changes between points" not in capsys.readouterr().out


def test_an_older_folder_names_its_bounds():
    results = pcmc.load(ROOT / "tests/formats/4")
    for rate in results.rates:
        (row,) = (row for row in results.rows if same_point(row, rate))
        assert row[f"se_bound_{rate['scheme']}"] == rate["bound"]
    assert results.rates
