"""Real processes on 127.0.0.1."""

import signal
import socket
import time

import numpy as np
import pytest
from helpers import SMALL_ARGUMENTS, finish, numbers, python, start, sweep, table, wait_for_progress

pytestmark = [pytest.mark.process, pytest.mark.slow]
SWEEP = ["-m", "pcmc.sweep", *SMALL_ARGUMENTS]


@pytest.fixture
def ranks():
    """Starts a leader with one core and a follower with three."""
    started = []

    def ranks(*arguments, leader_only=()):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        shared = [
            *SWEEP,
            *arguments,
            "distributed.processes=2",
            f"distributed.coordinator={address}",
        ]
        own = [argument.format(address) for argument in leader_only]
        started.append(start(*shared, "cpu_devices=1", *own))
        started.append(start(*shared, "cpu_devices=3", "distributed.rank=1"))
        return started[-2:]

    yield ranks
    for process in started:
        process.kill()


def test_unequal_hosts_behind_a_public_name_give_the_numbers_of_one(tmp_path, ranks):
    settings = ["methods=[fw,svd]", "privacy.epsilon=1e5", "realizations=21"]
    public = ["distributed.coordinator=public.invalid:1", "distributed.bind={}"]
    leader, follower = ranks(*settings, f"output_dir={tmp_path}", leader_only=public)
    assert "rank 0 of 2 processes" in finish(leader)
    assert "NMSE" not in finish(follower)
    alone = sweep({"methods": ["fw", "svd"], "privacy.epsilon": 1e5, "realizations": 21})
    assert np.allclose(numbers(table(tmp_path)), numbers(alone), rtol=1e-4)


def test_a_stalled_host_is_waited_for_and_sigterm_ends_every_rank(tmp_path, ranks):
    job = ["methods=[svd]", f"output_dir={tmp_path}"]
    leader, follower = ranks(*job, "realizations=100000000")
    wait_for_progress(tmp_path, leader)
    follower.send_signal(signal.SIGSTOP)
    time.sleep(12)
    follower.send_signal(signal.SIGCONT)
    wait_for_progress(tmp_path, leader)
    follower.terminate()
    assert "terminated" in finish(follower, 143)
    assert "rank 1 has stopped" in finish(leader, 143)
    assert "computed 0 new" in python(*SWEEP, *job, "realizations=4")
    alone = sweep({"methods": ["svd"], "realizations": 4})
    assert np.allclose(numbers(table(tmp_path)), numbers(alone), rtol=1e-4)
