import json
import logging

import jax
import numpy as np
import pandas
import pytest
from helpers import SMALL, by_method, numbers, sweep

import pcmc
from pcmc.config.composition import from_python
from pcmc.engine import runner
from pcmc.engine.cell import Setting
from pcmc.engine.plan import make_plan
from pcmc.engine.runner import Job, Runner
from pcmc.engine.trial import Stream
from pcmc.estimators.registry import METHODS

QUICK = {"methods": ["fw", "svd", "pilot_only"], "privacy.epsilon": 1e5}


def cell(settings):
    return make_plan(from_python(None, None, SMALL | settings), {}).cells[0]


def job(indices):
    return Job(Stream.SCORED, list(indices), [Setting(4, 0.7)] * len(indices))


def test_every_method_runs_and_pandas_takes_the_table():
    frame = pandas.DataFrame(sweep({"methods": list(METHODS), "privacy.epsilon": 1e6})).set_index(
        "method"
    )
    assert list(frame.index) == list(METHODS)
    assert (frame.nmse_lo < frame.nmse).all() and (frame.nmse < frame.nmse_hi).all()
    assert frame.nmse.idxmax() == "pilot_only"
    assert frame.true_epsilon_sum["symbol_vote"] == pytest.approx(1e6)
    assert frame.true_epsilon_per_ap[["local", "npfw"]].tolist() == [0, np.inf]
    assert (frame.ser_private.notna() == (frame.fronthaul_bytes > 0)).all()
    assert frame.ser_private[["npfw", "npsvd", "symbol_vote"]].max() < 0.3


@pytest.mark.parametrize(
    "other", [{"batch_size": 3}, {"vectorize": True}, {"precision": "complex128"}]
)
def test_batching_and_precision_change_only_rounding(other):
    assert np.allclose(numbers(sweep(QUICK | other)), numbers(sweep(QUICK)), rtol=2e-3)


def test_a_realization_depends_on_the_seed_and_its_index_alone():
    one, two = (Runner(jax.devices()[:count], print) for count in (1, 2))
    chosen = cell(QUICK)
    everything = two.run(chosen, job(range(40)))["nmse"]
    assert np.allclose(one.run(chosen, job([37, 2]))["nmse"], everything[[37, 2]], rtol=1e-5)
    assert len(set(everything)) == 40
    tuning = two.run(chosen, job(range(40))._replace(stream=Stream.TUNING))["nmse"]
    reseeded = two.run(cell(QUICK | {"seed": 1}), job(range(40)))["nmse"]
    assert not set(everything) & {*tuning, *reseeded}


def test_all_methods_see_the_same_draws():
    rows = by_method(sweep({"methods": ["svd", "npsvd"], "privacy.epsilon": 1e12}))
    assert rows["svd"]["nmse"] == pytest.approx(rows["npsvd"]["nmse"], rel=1e-5)


def test_scaling_power_and_noise_together_changes_nothing():
    def run(shift_db):
        radius = 1e-4 * 10 ** (shift_db / 20)
        system = {"power_dbm": 30 + shift_db, "noise_dbm": -100 + shift_db}
        return numbers(sweep(QUICK | {"system": system, "fw.radius": radius}))

    assert np.allclose(run(-180), run(0), rtol=1e-4) and np.allclose(run(200), run(0), rtol=1e-4)


def test_an_epsilon_sweep_compiles_each_method_once(caplog):
    settings = {"methods": ["fw", "npfw", "svd"], "system.tau_d": 13}
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        rows = sweep(settings, experiment="vs_epsilon")
    kernels = [
        line for line in caplog.messages if line.startswith("Compiling") and "on_one_device" in line
    ]
    assert len(kernels) == 3  # The draw, fw with npfw, and svd.
    assert len({row["rounds"] for row in rows if row["method"] == "fw"}) > 1


def test_tuning_costs_less_than_scoring_and_finds_a_good_radius(monkeypatch, tmp_path):
    rounds, run = dict.fromkeys(Stream, 0), Runner.run

    def counting(self, cell, job):
        rounds[job.stream] += sum(setting.rounds for setting in job.settings)
        return run(self, cell, job)

    monkeypatch.setattr(Runner, "run", counting)
    settings = {"methods": ["fw"], "privacy.epsilon": 1e6, "realizations": 500}
    (tuned,) = sweep(settings | {"output_dir": tmp_path})
    assert 0 < rounds[Stream.TUNING] < 500 * SMALL["system.num_users"] <= rounds[Stream.SCORED]
    (chosen,) = json.loads((tmp_path / "run.json").read_text())["tuned"]
    radii = {"axis": "fw.radius", "values": [chosen["radius"] * factor for factor in (1, 0.4, 2.5)]}
    same, *others = sweep(settings | {"fw.iterations": chosen["iterations"], "sweep": radii})
    assert same["nmse"] == pytest.approx(tuned["nmse"], rel=1e-3)
    assert all(tuned["nmse"] < other["nmse"] for other in others)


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


def test_the_batch_is_sized_from_device_memory(monkeypatch):
    chosen = cell({"methods": ["svd"], "vectorize": True, "realizations": 10**6})
    sizes = []
    for memory in (2**22, 2**34):
        monkeypatch.setattr(runner, "device_memory", lambda device, memory=memory: memory)
        sizes.append(Runner(jax.devices()[:1], print).batch_size(chosen))
    assert sizes[1] >= 4096
    assert 2**19 < Runner(jax.devices()[:1], print).memory_bytes(chosen, sizes[0]) < 2**22


def test_the_batch_halves_when_memory_runs_out(monkeypatch):
    chosen, said, attempt = cell({"methods": ["svd"], "batch_size": 16}), [], Runner._run_in_batches
    expected = Runner(jax.devices(), print).run(chosen, job(range(9)))["nmse"]
    most = 4

    def limited(self, cell, job, size):
        if size > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return attempt(self, cell, job, size)

    monkeypatch.setattr(Runner, "_run_in_batches", limited)
    assert np.allclose(
        Runner(jax.devices(), said.append).run(chosen, job(range(9)))["nmse"], expected
    )
    assert said[-1].endswith("batch_size=4")
    most = 0
    with pytest.raises(pcmc.InputError, match="does not fit"):
        Runner(jax.devices(), print).run(chosen, job(range(9)))


def test_drowning_is_said_in_one_line_with_the_ratio(capsys):
    values = {"axis": "privacy.epsilon", "values": [1, 10, 1e9]}
    pcmc.run_sweep(
        SMALL | {"methods": ["svd"], "realizations": 4, "sweep": values, "privacy.delta": 0.2}
    )
    lines = capsys.readouterr().out.splitlines()
    (line,) = (line for line in lines if "drowns" in line)
    assert "privacy.epsilon=1 to 10 " in line and "times the largest signal eigenvalue" in line
    assert sum("above 1/M" in line for line in lines) == 1
