import contextlib
import io
import json
from types import SimpleNamespace

import pytest
from helpers import SMALL_ARGUMENTS, command

from pcmc.pipeline import profile

TRACE, _, COMPILE = profile._JAX_STEPS


def test_nested_traces_and_compilations_count_once(monkeypatch):
    clock = SimpleNamespace(time=iter([0, 10]).__next__, process_time=lambda: 0)
    monkeypatch.setattr(profile, "time", clock)
    stopwatch = profile.Profile(own_process=False)
    for span in ((TRACE, 2, 3), (COMPILE, 3, 4), (TRACE, 1, 5), (COMPILE, 5, 7)):
        stopwatch._hear(*span)
    stopwatch.lap("kernels")
    assert stopwatch.record()["steps"] == {"tracing": 3, "compiling": 3, "kernels": 4}


@pytest.mark.slow
def test_the_steps_add_up_to_the_whole_run(tmp_path, no_figures):
    job = [*SMALL_ARGUMENTS, "methods=[pilot_only]", "realizations=4", "system.tau_d=17"]
    # Under capsys, Hydra's reset of the loggers would make absl close pytest's own stream.
    with contextlib.redirect_stdout(io.StringIO()) as screen:
        command("sweep", *job, f"output_dir={tmp_path}", "--profile")
    record = json.loads((tmp_path / "run.json").read_text())["profile"]
    assert sum(record["steps"].values()) == pytest.approx(record["total"], abs=0.1)
    assert record["steps"]["tracing"] > 0 and min(record["steps"].values()) >= 0
    assert "kernels of pilot_only" in screen.getvalue()
