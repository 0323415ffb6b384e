import jax
import pytest
from helpers import SMALL_ARGUMENTS, command, from_overrides, python, sweep

from pcmc.engine.runner import Runner
from pcmc.pipeline.dry_run import dry_run


@pytest.fixture
def as_configured(monkeypatch):
    monkeypatch.setattr("pcmc.commands.check.configure_process", lambda *_, **__: [])


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.exhaustive
def test_check_passes_on_the_vectorised_path(monkeypatch):
    # Inherited, the tests' limit of one thread would deadlock batched LAPACK.
    monkeypatch.delenv("PJRT_NPROC", raising=False)
    output = python("-m", "pcmc", "check", "--only", "svd", "uplink rates", "downlink rates")
    assert output.count(" agrees") == 3 and f"jax {jax.__version__}" in output


@pytest.mark.slow
def test_check_catches_a_device_that_is_one_percent_off(as_configured, monkeypatch, capsys):
    run = Runner.run

    def faulty(self, simulation, batch):
        scores = run(self, simulation, batch)
        return scores | {"nmse": 1.01 * scores["nmse"]} if self.vectorizes(simulation) else scores

    monkeypatch.setattr(Runner, "run", faulty)
    with pytest.raises(SystemExit, match="differs from the host in pilot_only"):
        command("check", "--only", "pilot_only")
    assert "DIFFERS" in capsys.readouterr().out


@pytest.mark.process
@pytest.mark.slow
def test_a_dry_run_plans_and_writes_nothing(tmp_path, tmp_path_factory):
    job = ["-m", "pcmc.sweep", "--dry-run", *SMALL_ARGUMENTS, "methods=[pilot_lmmse]"]
    job += ["sweep.axis=system.power_dbm", "sweep.values=[10,20,30]", "rate.schemes=[small_cell]"]
    cache = tmp_path_factory.mktemp("cache")
    output = python(*job, cwd=tmp_path, env={"JAX_COMPILATION_CACHE_DIR": str(cache)})
    assert "3 points" in output and "GiB" in output and "estimated time: 0:00:" in output
    assert not list(tmp_path.iterdir()) and not list(cache.iterdir())


@pytest.mark.slow
@pytest.mark.process
def test_a_dry_run_refuses_what_the_run_would(tmp_path, no_figures):
    sweep({"methods": ["pilot_only"], "output_dir": tmp_path})
    job = ["-m", "pcmc.sweep", *SMALL_ARGUMENTS, "seed=1", f"output_dir={tmp_path}", "--dry-run"]
    assert "a different experiment" in python(*job, status=2)


@pytest.mark.slow
@pytest.mark.parametrize("layouts", ["layout.count=2", "layout.redraw_users=true"])
@pytest.mark.exhaustive
def test_a_dry_run_has_rates_on_many_layouts(layouts, capsys):
    rates = ["rate.schemes=[l_mmse_no_lsfd]", "downlink.schemes=[l_mmse]", "methods=[pilot_lmmse]"]
    dry_run(from_overrides([*SMALL_ARGUMENTS, *rates, "realizations=16", layouts]))
    assert "estimated time" in capsys.readouterr().out
