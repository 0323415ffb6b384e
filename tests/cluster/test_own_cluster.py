"""A cluster that the user already has, with workers in real processes on 127.0.0.1."""

import importlib
import logging
import os
import signal
import threading
import time

import dask
import distributed
import numpy as np
import plugins
import pytest
from dask_jobqueue.local import LocalCluster
from distributed import Client
from helpers import SMALL_ARGUMENTS, numbers, python, sweep, table

import pcmc
from pcmc.cluster import pool
from pcmc.cluster.ranks import say_if_exposed
from pcmc.formats import read_results

ESTIMATORS = """
import jax, numpy, pcmc

def halved(key, observation):
    return pcmc.Estimate(pcmc.channel_from_pilots(observation.y, observation.pilots) / 2)

def fail(y):
    raise ValueError("no such luck")

def failing(key, observation):
    return pcmc.Estimate(jax.pure_callback(fail, observation.y[..., :2], observation.y))
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def client():
    """Through the local twin of dask-jobqueue's Slurm cluster."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.worker-ttl": None}),
        LocalCluster(
            cores=1,
            memory="4GB",
            nanny=False,
            scheduler_options=options,
            worker_extra_args=LOOPBACK,
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(2)
        client.wait_for_workers(2, timeout=60)
        pids = client.run(os.getpid).values()
        yield client
        for pid in pids:
            if os.path.exists(f"/proc/{pid}"):
                os.kill(pid, signal.SIGKILL)


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text(ESTIMATORS)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module("only_here")


@pytest.mark.process
@pytest.mark.slow
class TestOnOneCluster:
    def test_workers_need_neither_the_files_nor_the_module(
        self, client, module, tmp_path, monkeypatch
    ):
        monkeypatch.chdir(tmp_path)
        np.save("gains.npy", np.random.default_rng(0).uniform(1e-13, 1e-11, (12, 2)))
        settings = {
            "methods": ["halved", "pilot_only"],
            "layout.file": "gains.npy",
            "realizations": 2000,
        }
        settings |= {"stop": {"relative_width": 0.03, "check_every": 50}}
        settings |= {"estimators.halved._target_": "only_here.halved"}
        there, here = sweep(settings, client=client), sweep(settings)
        assert np.allclose(numbers(there), numbers(here), rtol=1e-5)
        assert there[0]["stopped_by"] == "relative_width"

    def test_a_plugin_of_every_role_reaches_the_workers(self, client):
        roles, settings, given = plugins.option_of_each_role(), {"realizations": 40}, {}
        for number, (named, function, _, _) in enumerate(roles.values()):
            name = f"own{number}"
            settings |= {key: [name] if isinstance(x, list) else name for key, x in named.items()}
            given[name] = function
        (there,), (here,) = (sweep(settings, plugins=given, client=x) for x in (client, None))
        assert there["own3"] == pytest.approx(here["own3"], rel=1e-4)

    @pytest.mark.heavy
    @pytest.mark.exhaustive
    def test_rare_errors_are_those_of_one_host(self, client):
        settings = {
            "methods": ["pilot_only"],
            "scores.rare_errors": True,
            "precision": "complex128",
        }
        (there,), (here,) = (sweep(settings, client=x) for x in (client, None))
        assert there["ber_rare"] == pytest.approx(here["ber_rare"], rel=1e-6)

    @pytest.mark.exhaustive
    def test_the_command_takes_a_scheduler_file(self, client, tmp_path):
        client.write_scheduler_file(str(tmp_path / "scheduler.json"))
        job = ["methods=[pilot_only]", "realizations=20", f"output_dir={tmp_path}"]
        python(
            "-m",
            "pcmc.sweep",
            *SMALL_ARGUMENTS,
            *job,
            f"distributed.scheduler={tmp_path}/scheduler.json",
        )
        assert np.allclose(
            numbers(table(tmp_path)), numbers(sweep({"methods": ["pilot_only"]})), rtol=1e-4
        )

    def test_an_estimators_exception_is_one_line(self, client, module):
        with pytest.raises(
            pcmc.InputError, match=r"failing failed.*ValueError: no such luck"
        ) as caught:
            sweep({"methods": ["failing"]}, estimators={"failing": module.failing}, client=client)
        assert "\n" not in str(caught.value)

    def test_waiting_leaves_no_error_in_the_schedulers_log(self, client, caplog):
        logger = logging.getLogger("distributed.core")
        logger.addHandler(caplog.handler)
        try:
            sweep({"methods": ["svd"]}, client=client)
        finally:
            logger.removeHandler(caplog.handler)
        assert not [each.message for each in caplog.records if each.levelno >= logging.ERROR]

    def test_other_versions_are_refused_by_name(self, client, monkeypatch):
        other = pool.versions() | {"JAX": "0.1"}
        monkeypatch.setattr(pool, "versions", lambda: other)
        with pytest.raises(pcmc.InputError, match=r"JAX is .* and 0\.1 on the host that plans"):
            sweep({"methods": ["pilot_only"]}, client=client)

    @pytest.mark.heavy
    @pytest.mark.exhaustive
    def test_the_attack_is_that_of_one_host(self, client):
        settings = {"methods": ["pilot_lmmse"], "layout.redraw_users": True, "realizations": 100}
        (there,), (here,) = (
            sweep(settings | {"scores.location": True}, client=x) for x in (client, None)
        )
        column = "location_error_with_detection_m"
        # Rounding steers the training.
        assert there[column] == pytest.approx(here[column], rel=0.1)
        assert there[column] < 0.6 * there["location_error_blind_m"]

    @pytest.mark.exhaustive
    def test_rates_are_those_of_one_host_after_a_kill(self, client):
        settings = {"methods": ["pilot_lmmse", "genie"], "layout.count": 6, "realizations": 600}
        settings |= {"precision": "complex128"}
        settings |= {
            "rate.schemes": ["l_mmse_opt_lsfd"],
            "rate.power": "mine",
            "downlink.schemes": ["lp_mmse"],
        }
        policies = {"mine": lambda network: pcmc.fractional_powers(network.gains)}
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            while not (busy := [name for name, tasks in client.processing().items() if tasks]):
                time.sleep(0.05)
            os.kill(pids[busy[0]], signal.SIGKILL)

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        there, here = (sweep(settings, policies=policies, client=x) for x in (client, None))
        assert len(client.nthreads()) == len(pids) - 1
        for column in ("se_mean_l_mmse_opt_lsfd", "downlink_se_mean_lp_mmse"):
            assert [row[column] for row in there] == pytest.approx(
                [row[column] for row in here], rel=1e-8
            )


@pytest.mark.parametrize(
    ("address", "warned"),
    [("tcp://192.0.2.1:1", True), ("tls://192.0.2.1:1", False), ("tcp://127.0.0.1:1", False)],
)
def test_an_open_cluster_is_warned_about(address, warned):
    """The address is only read, and never dialled."""
    said = []
    say_if_exposed(address, said.append)
    assert bool(said) == warned


def one_worker(**options):
    return distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
    )


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_worker_takes_a_core_for_each_thread_and_the_cache_and_may_pause(tmp_path):
    variables = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    settings = {"methods": ["pilot_only"], "distributed.wait_s": 1, "output_dir": tmp_path / "a"}
    with one_worker(threads_per_worker=2, env=variables) as cluster, Client(cluster) as client:
        sweep(settings, client=client)
        assert "with 2 × cpu" in read_results(tmp_path / "a").record["devices"]
        assert list((tmp_path / "cache").glob("pcmc-*"))
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", 1000))
        with pytest.raises(KeyboardInterrupt, match="paused for lack of memory"):
            sweep(settings | {"realizations": 10**7}, client=client)
