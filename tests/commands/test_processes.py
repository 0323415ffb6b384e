"""Real processes: killed, starved of disk, spread over hosts and jobs."""

import signal
import socket
import time

import numpy as np
import pytest
from helpers import ROOT, SMALL_ARGUMENTS, contents, finish, numbers, python, start, sweep, table

pytestmark = pytest.mark.process
SWEEP = ["-m", "pcmc.sweep", *SMALL_ARGUMENTS]
METHODS = ["fw", "svd", "pilot_only"]
LISTED = f"methods=[{','.join(METHODS)}]"


def after(setup):
    """Arguments that run `setup`, then the command. `preexec_fn` is unsafe beside threads."""
    replace = "os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
    return "-c", f"import os, resource, signal, sys; {setup}; {replace}"


def wait_for_progress(folder, process):
    """Until the store grows twice more: the first growth may be its creation."""
    store, deadline, sizes = folder / "progress.sqlite", time.monotonic() + 200, set()
    while len(sizes) < 3:
        assert process.poll() is None and time.monotonic() < deadline
        sizes |= {store.stat().st_size} - {0} if store.exists() else set()
        time.sleep(0.02)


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
def test_two_hosts_give_the_numbers_of_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = [*SWEEP, LISTED, "privacy.epsilon=1e5", "realizations=21", f"output_dir={tmp_path}"]
    shared += ["cpu_devices=1", "distributed.processes=2", f"distributed.coordinator={address}"]
    leader, follower = (start(*shared, f"distributed.rank={rank}") for rank in range(2))
    try:
        assert "on each of 2 processes" in finish(leader)
        assert "NMSE" not in finish(follower)
    finally:
        follower.kill()
    alone = sweep({"methods": METHODS, "privacy.epsilon": 1e5, "realizations": 21})
    assert np.allclose(numbers(table(tmp_path)), numbers(alone), rtol=1e-4)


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


@pytest.mark.parametrize(
    ("argument", "status"), [("privacy.epsilon=-1", 2), ("privacy.epsilom=1", 1)]
)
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
