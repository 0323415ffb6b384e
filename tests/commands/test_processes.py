"""Real processes: killed, starved of disk, spread over jobs."""

import signal

import numpy as np
import pytest
from helpers import (
    ROOT,
    SMALL_ARGUMENTS,
    after,
    command,
    contents,
    finish,
    numbers,
    python,
    start,
    sweep,
    table,
    wait_for_progress,
)

pytestmark = pytest.mark.process
SWEEP = ["-m", "pcmc.sweep", *SMALL_ARGUMENTS]
METHODS = ["fw", "svd", "pilot_only"]
LISTED = f"methods=[{','.join(METHODS)}]"


@pytest.mark.slow
def test_a_run_survives_ctrl_c_kill_and_a_full_disk(tmp_path):
    count, folder = 20000, tmp_path / "run"
    command = [*SWEEP, "methods=[svd]", f"realizations={count}", f"output_dir={folder}"]

    little_disk = after("resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))")
    uncached = {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    assert "free some space" in python(*little_disk, *command, status=1, env=uncached)

    process = start(*after("signal.signal(signal.SIGINT, signal.SIG_DFL)"), *command)
    wait_for_progress(folder, process)
    process.send_signal(signal.SIGINT)
    assert f"output_dir={folder} to continue" in finish(process, 130)

    process = start(*command)
    wait_for_progress(folder, process)
    process.send_signal(signal.SIGSTOP)
    before = contents(folder)
    assert "in use by another run" in python(*command, status=2)
    assert contents(folder) == before
    process.kill()
    finish(process, -signal.SIGKILL)

    output = python(*command, "batch_size=64")
    assert 0 < int(output.partition("computed ")[2].split()[0].replace(",", "")) < count
    uninterrupted = sweep({"methods": ["svd"], "realizations": count})
    assert np.allclose(numbers(table(folder)), numbers(uninterrupted), rtol=1e-6)


@pytest.mark.slow
def test_submitit_jobs_merge_into_one_table(tmp_path):
    recipe = [
        "--multirun",
        "--config-dir",
        ROOT / "sweeps/conf",
        "+cluster=local",
        "+experiment=vs_epsilon",
    ]
    python(
        *SWEEP[:2],
        *recipe,
        *SMALL_ARGUMENTS,
        LISTED,
        "realizations=20",
        "privacy.epsilon=1e5,1",
        f"hydra.sweep.dir={tmp_path}",
    )
    assert "merged 2 jobs" in python("-m", "pcmc.merge", tmp_path)
    whole = sweep({"methods": METHODS, "sweep": {"axis": "privacy.epsilon", "values": [1, 1e5]}})
    assert np.allclose(numbers(table(tmp_path / "merged")), numbers(whole), rtol=1e-4)

    (tmp_path / "merged/nmse.png").unlink()
    assert "NMSE" in python("-m", "pcmc.plot", tmp_path / "merged", "--methods", "svd")
    assert (tmp_path / "merged/nmse.png").exists()
    assert "a run of its own" in python(
        "-m", "pcmc.merge", tmp_path, "--output", tmp_path / "0", status=2
    )
    (tmp_path / "2").mkdir()
    assert "has no results.csv" in python("-m", "pcmc.merge", tmp_path, status=2)


@pytest.mark.slow
@pytest.mark.parametrize("bad", ["privacy.epsilon=1,-1", "layout.file=absent.csv"])
@pytest.mark.exhaustive
def test_a_bad_setting_under_submitit_takes_a_few_lines(tmp_path, bad):
    recipe = ["--multirun", "--config-dir", ROOT / "sweeps/conf", "+cluster=local"]
    output = python(*SWEEP[:2], *recipe, bad, f"hydra.sweep.dir={tmp_path}", status=2)
    assert len(output.splitlines()) < 8 and output.splitlines()[-1].startswith("error: ")


@pytest.mark.parametrize(
    ("argument", "status"), [("privacy.epsilon=-1", 2), ("privacy.epsilom=1", 1)]
)
@pytest.mark.slow
def test_a_bad_setting_ends_without_a_traceback(tmp_path, argument, status):
    assert argument.partition("=")[0] in python(*SWEEP, argument, status=status, cwd=tmp_path)


def test_importing_pcmc_is_light_and_changes_nothing():
    script = (
        "import sys, jax; before = dict(jax.config.values); import pcmc;"
        "print([m for m in ('hydra', 'matplotlib') if m in sys.modules]);"
        "print(before == jax.config.values);"
        "jax.config.update('jax_num_cpu_devices', 3); print(jax.device_count('cpu'))"
    )
    assert python("-c", script).split() == ["[]", "True", "3"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_hostile_environment_costs_nothing_and_changes_nothing(tmp_path):
    """No ε in the encoding, other random generators, and a cache that is damaged or no folder."""
    settings = ["methods=[svd]", "realizations=20"]
    env = {
        "PYTHONIOENCODING": "ascii",
        "JAX_DEFAULT_PRNG_IMPL": "rbg",
        "JAX_THREEFRY_PARTITIONABLE": "false",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"),
    }
    assert "epsilon sum" in python(*SWEEP, *settings, f"output_dir={tmp_path / 'a'}", env=env)
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:50])
    assert "Warning" not in python(*SWEEP, *settings, f"output_dir={tmp_path / 'b'}", env=env)
    env["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path / "a/results.csv/cache")
    unread = start(*SWEEP, *settings, f"output_dir={tmp_path / 'c'}", env=env)
    unread.stdout.close()
    assert unread.wait(200) == 0
    for folder in "abc":
        assert np.allclose(numbers(table(tmp_path / folder)), numbers(sweep({"methods": ["svd"]})))


@pytest.mark.slow
def test_unusable_folders_are_refused_before_any_compute(tmp_path):
    jobs = ["privacy.epsilon=1,2", "output_dir=shared", "--multirun"]
    assert "would share one output_dir" in python(*SWEEP, *jobs, status=2, cwd=tmp_path)
    assert not list(tmp_path.iterdir())
    # Permissions would not stop a superuser.
    (tmp_path / "outputs").touch()
    assert "set output_dir" in python(*SWEEP, status=2, cwd=tmp_path)


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.exhaustive
def test_an_exception_in_a_callback_is_one_line_after_the_finished_rows(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jax, pcmc\n"
        "calls = iter(range(100))\n"
        "def fail(y):\n"
        "    if next(calls, None) is None: raise ValueError('no such luck')\n"
        "    return y[..., :2]\n"
        "def f(key, x): return pcmc.Estimate(jax.pure_callback(fail, x.y[..., :2], x.y))\n"
    )
    # Whichever method is compiled first runs first, so this one is finished beforehand.
    python(*SWEEP, "methods=[pilot_only]", "output_dir=out", cwd=tmp_path)
    job = ["methods=[pilot_only,own]", "+estimators.own._target_=mine.f", "output_dir=out"]
    lines = python("-m", "pcmc.sweep", *SMALL_ARGUMENTS, *job, cwd=tmp_path, status=2).splitlines()
    assert "own failed in a callback (ValueError: no such luck)" in lines[-1] and len(lines) < 30
    assert any(line.startswith("pilot_only  ") for line in lines)
    finished, *cut_short = table(tmp_path / "out")
    assert (finished["method"], finished["realizations"]) == ("pilot_only", "500")
    # The first calls succeed, and any realization that they gave is kept.
    assert all(row["stopped_by"] == "interruption" for row in cut_short)


@pytest.mark.slow
def test_plot_draws_again_just_what_the_sweep_drew(tmp_path):
    python(*SWEEP, "methods=[pilot_only]", "realizations=8", f"output_dir={tmp_path}")
    drawn = contents(tmp_path)
    command("plot", tmp_path)
    assert contents(tmp_path) == drawn and "layout.pdf" in drawn
