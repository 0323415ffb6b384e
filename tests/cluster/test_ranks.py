"""The same command on each host, as real processes on 127.0.0.1."""

import json
import signal
import socket
import ssl
import time

import numpy as np
import psutil
import pytest
from distributed import Client
from helpers import (
    SMALL_ARGUMENTS,
    after,
    exhaustive,
    finish,
    numbers,
    python,
    start,
    sweep,
    table,
    wait_for_progress,
)

from pcmc.cluster.security import read_or_create_key, security_from

pytestmark = [pytest.mark.process, pytest.mark.slow]
SWEEP = ["-m", "pcmc.sweep", *SMALL_ARGUMENTS, "cpu_devices=1"]
ENDLESS = ["methods=[svd]", "realizations=100000000"]


class Ranks:
    def __init__(self, folder):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.folder, self.started = folder, []

    def start(self, rank, *arguments, count=2, home="shared"):
        hosts = [f"distributed.processes={count}", f"distributed.coordinator=127.0.0.1:{self.port}"]
        own = [f"distributed.rank={rank}", f"output_dir={self.folder / 'run'}"]
        env = {"HOME": str(self.folder / home), "XDG_CONFIG_HOME": ""}
        interruptible = after("signal.signal(signal.SIGINT, signal.SIG_DFL)")
        self.started.append(start(*interruptible, *SWEEP, *hosts, *own, *arguments, env=env))
        return self.started[-1]


@pytest.fixture
def ranks(tmp_path):
    ranks = Ranks(tmp_path)
    yield ranks
    for process in ranks.started:
        process.kill()


def wait_for_line(process, text):
    while text not in (line := process.stdout.readline()):
        assert line, f"the process ended before it said {text!r}"


@pytest.mark.heavy
def test_a_killed_a_stalled_and_a_late_worker_cost_no_score(ranks, tmp_path):
    job = ["methods=[fw,svd]", "privacy.epsilon=1e5", "realizations=30000"]
    first, stalled = (ranks.start(rank, *job, count=4) for rank in (1, 2))
    leader = ranks.start(0, *job, "distributed.rank_0_computes=false", count=4)
    wait_for_line(stalled, "works for")
    wait_for_progress(tmp_path / "run", leader)
    stalled.send_signal(signal.SIGSTOP)
    first.kill()
    late = ranks.start(3, *job, "cpu_devices=2", count=4)
    assert "hosts took part" in finish(leader) and "NMSE" not in finish(late)
    alone = sweep({"methods": ["fw", "svd"], "privacy.epsilon": 1e5, "realizations": 30000})
    assert np.allclose(numbers(table(tmp_path / "run")), numbers(alone), rtol=1e-4)


@pytest.mark.exhaustive
def test_ranks_with_separate_homes_end_as_released(ranks, tmp_path):
    job = ["methods=[pilot_only]", "realizations=40"]
    read_or_create_key(tmp_path / "other/.config/pcmc/cluster.key")
    keyless, stranger = (
        ranks.start(1, *job, count=3, home="bare"),
        ranks.start(2, *job, count=3, home="other"),
    )
    public = [
        "distributed.coordinator=public.invalid:1",
        f"distributed.bind=127.0.0.1:{ranks.port}",
    ]
    assert "1 of 3 hosts took part" in finish(ranks.start(0, *job, *public, count=3))
    for process, home in ((keyless, "bare"), (stranger, "other")):
        output = finish(process)
        assert "did no work" in output and f"{home}/.config/pcmc/cluster.key" in output
    assert (tmp_path / "shared/.config/pcmc/cluster.key").stat().st_mode & 0o777 == 0o600
    alone = sweep({"methods": ["pilot_only"], "realizations": 40})
    assert np.allclose(numbers(table(tmp_path / "run")), numbers(alone), rtol=1e-4)


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGTERM, 143), exhaustive(signal.SIGINT, 130)]
)
def test_only_the_key_gets_in_and_a_signal_ends_every_rank(ranks, tmp_path, number, status):
    leader, follower = (ranks.start(rank, *ENDLESS) for rank in (0, 1))
    wait_for_line(follower, "works for")
    wait_for_progress(tmp_path / "run", leader)
    listening = [
        [x.laddr for x in psutil.Process(each.pid).net_connections() if x.status == "LISTEN"]
        for each in (leader, follower)
    ]
    # The scheduler and each worker, all under TLS; and no web server.
    assert [len(each) for each in listening] == [2, 1]
    assert {address.ip for each in listening for address in each} == {"127.0.0.1"}
    for scheme, security in (("tcp", None), ("tls", security_from(bytes(32)))):
        with pytest.raises((OSError, ssl.SSLError)):
            Client(f"{scheme}://127.0.0.1:{ranks.port}", security=security, timeout=1)
    leader.send_signal(number)
    assert "to continue" in finish(leader, status) and "rank 0 has stopped" in finish(follower, 143)
    resumed = python(*SWEEP, "methods=[svd]", "realizations=4", f"output_dir={tmp_path / 'run'}")
    assert "computed 0 new" in resumed


@pytest.mark.exhaustive
def test_without_a_worker_the_run_ends_with_what_it_has(ranks, tmp_path):
    follower = ranks.start(1, *ENDLESS)
    time.sleep(2)
    leader = ranks.start(0, *ENDLESS, "distributed.rank_0_computes=false", "distributed.wait_s=8")
    wait_for_progress(tmp_path / "run", leader)
    follower.kill()
    output = finish(leader, 143)
    assert "no worker for 8 s" in output and "to continue" in output
    assert json.loads((tmp_path / "run/run.json").read_text())["unfinished"]
