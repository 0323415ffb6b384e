import json

import jax
import pytest
from helpers import Scaled, command, sweep

import pcmc
from pcmc.formats import read_results
from pcmc.measurements.registry import config_schema
from pcmc.results.merging import join_runs


@pytest.fixture
def merged(tmp_path, monkeypatch, no_figures):
    monkeypatch.setattr("pcmc.commands.merge.draw_figures", lambda *_: [])

    def merged(*jobs):
        for number, (settings, estimators) in enumerate(jobs):
            sweep(settings | {"output_dir": tmp_path / str(number)}, estimators=estimators)
        command("merge", tmp_path)
        return pcmc.load(tmp_path / "merged")

    return merged


def test_jobs_that_differ_in_an_estimators_option_become_its_axis(merged):
    own = {"methods": ["own"], "estimators.own._target_": "helpers.Scaled"}
    results = merged(*((own | {"estimators.own.factor": x}, {}) for x in (0.0, 1.0)))
    assert [(row["sweep_axis"], row["sweep_value"]) for row in results.rows] == [
        ("estimators.own.factor", x) for x in (0, 1)
    ]
    assert results.scores("own", factor=0) == pytest.approx([1] * 20)


def test_jobs_that_differ_in_an_estimators_code_are_refused(merged, capsys):
    with pytest.raises(SystemExit, match="2"):
        merged(*(({"methods": ["own"]}, {"own": Scaled(x)}) for x in (0.999, 1.0)))
    assert "computed own with different code" in capsys.readouterr().err


def test_a_keys_default_may_be_among_the_jobs(merged):
    results = merged(*(({"methods": ["pilot_only"], "feedback.rounds": x}, {}) for x in (2, 4)))
    assert [row["sweep_value"] for row in results.rows] == [2, 4]


def scaled_by(factor):
    return lambda key, seen: pcmc.Estimate(factor * pcmc.channel_from_pilots(seen.y, seen.pilots))


def in_numpy(key, seen):
    return pcmc.Estimate(jax.pure_callback(lambda y: y, seen.y[..., :2], seen.y[..., :2]))


@pytest.mark.parametrize("key", ["system.power_dbm", "seed", "system.tau_d"])
def test_an_edit_between_jobs_is_refused_whatever_else_differs(merged, capsys, key):
    def jobs(*factors):
        return [({"methods": ["own"], key: 14 + n}, {"own": scaled_by(x)}) for n, x in factors]

    assert len(merged(*jobs((0, 0.5), (1, 0.5))).rows) == 2
    with pytest.raises(SystemExit, match="2"):
        merged(*jobs((0, 0.5), (1, 0.25)))
    assert "computed own with different code" in capsys.readouterr().err


@pytest.mark.slow
def test_an_edited_rule_is_refused_and_the_same_one_is_not(tmp_path, no_figures):
    def job(power, exponent):
        settings = {"methods": ["pilot_lmmse"], "rate.schemes": ["small_cell"], "rate.power": "own"}
        settings |= {"system.power_dbm": power, "output_dir": tmp_path / str(power)}
        sweep(settings, policies={"own": lambda net: (1 + net.gains.max(0)) ** exponent})
        return read_results(tmp_path / str(power))

    assert len(join_runs([job(20, -0.5), job(30, -0.5)], config_schema())[0].rows) == 2
    with pytest.raises(pcmc.InputError, match="own with different code"):
        join_runs([job(20, -0.5), job(30, -0.4)], config_schema())


def test_code_that_cannot_be_compared_is_refused(merged, capsys):
    with pytest.raises(SystemExit, match="2"):
        merged(*(({"methods": ["own"], "seed": x}, {"own": in_numpy}) for x in (0, 1)))
    assert "cannot tell whether the jobs ran the same" in capsys.readouterr().err


ENERGY = {"methods": ["pilot_only"], "scores.energy": True}


def test_jobs_that_differ_in_an_energy_constant_give_the_rows_of_one_sweep(merged):
    results = merged(*((ENERGY | {"energy.adc_mw": x}, {}) for x in (100, 4000)))
    swept = sweep(ENERGY | {"sweep": {"axis": "energy.adc_mw", "values": [100, 4000]}})
    assert [row["power_w"] for row in results.rows] == [row["power_w"] for row in swept]
    assert swept[1]["power_w"] > swept[0]["power_w"]


def test_jobs_with_different_constants_do_not_join_into_one_curve(merged, capsys):
    def job(power, adc_mw):
        swept = {"axis": "system.power_dbm", "values": [power]}
        return ENERGY | {"sweep": swept, "energy.adc_mw": adc_mw}, {}

    with pytest.raises(SystemExit, match="2"):
        merged(job(10, 100), job(20, 4000))
    assert "differ in energy.adc_mw" in capsys.readouterr().err


def test_the_order_of_a_grids_keys_makes_no_new_point(merged):
    grids = {"seed": [0], "system.power_dbm": [10, 20]}, {"system.power_dbm": [20], "seed": [0]}
    jobs = [
        ({"methods": ["pilot_only"], "sweep.grid": grid, "realizations": count}, {})
        for grid, count in zip(grids, (20, 30), strict=True)
    ]
    results = merged(*jobs)
    assert [row["realizations"] for row in results.rows] == [20, 30]
    assert len(results.scores("pilot_only", power_dbm=20)) == 30


def test_rows_from_before_a_correction_do_not_join_corrected_ones(tmp_path, no_figures):
    for seed in (0, 1):
        sweep(ENERGY | {"seed": seed, "output_dir": tmp_path / str(seed)})
    new, other = (read_results(tmp_path / name) for name in "01")
    stored = other.record | {"format_version": 4, "revisions": []}
    (tmp_path / "1/run.json").write_text(json.dumps(stored))
    old = read_results(tmp_path / "1")
    assert len(join_runs([new, other], config_schema())[0].rows) == 2
    with pytest.raises(pcmc.InputError, match="different revisions"):
        join_runs([new, old], config_schema())
