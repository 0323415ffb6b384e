"""Many hosts: two real workers on this machine, and a simulation of 64 GPUs."""

import contextlib
import json
import logging
import os
import socket
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import pcmc
from benchmarks.commands import ROOT, Checkout

_SWEEP = ["methods=[fw,svd,pilot_lmmse]", "privacy.epsilon=1e6", "cpu_devices=1"]
STUBS = 64
_LONG_SWEEP = {
    "methods": ["fw", "decision_feedback", "local", "symbol_vote"],
    "sweep": {"axis": "system.power_dbm", "values": [10, 20, 30, 40]},
    "realizations": 3_000_000,
}


def _ranks(checkout, count, realizations):
    """The seconds that rank 0 takes, with each rank on one core of its own."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cores = psutil.Process().cpu_affinity()
    with tempfile.TemporaryDirectory() as output:
        shared = [*_SWEEP, f"realizations={realizations}", f"distributed.processes={count}"]
        shared += [f"distributed.coordinator={address}", f"distributed.key_file={output}/key"]
        began, processes = time.perf_counter(), []
        for rank in range(count):
            processes.append(checkout.start([*shared, f"distributed.rank={rank}"], output))
            psutil.Process(processes[-1].pid).cpu_affinity([cores[rank]])
        statuses = [processes[0].wait()]
        seconds = time.perf_counter() - began
        if any(statuses + [process.wait() for process in processes[1:]]):
            raise RuntimeError("a rank failed")
    return seconds


def two_workers():
    with tempfile.TemporaryDirectory() as cache:
        checkout = Checkout(ROOT, Path(cache), "cpu")
        # To fill the cache, at the same level of optimisation.
        _ranks(checkout, 2, 15_000)
        one, two = (_ranks(checkout, count, 15_000) for count in (1, 2))
    return {"one_s": one, "two_s": two, "speedup": one / two}


class SleepingRunner:
    """Stands for a GPU: it sleeps for the modelled time, and returns made-up scores."""

    BATCH = 4096

    def __init__(self, devices, tell, planned, busy):
        model = json.loads((ROOT / "benchmarks/results/gpu_model.json").read_text())
        self.devices, self._busy = devices, busy
        self._seconds = {each["case"]: each["modelled_us"] / 1e6 for each in model["cases"]}

    def min_batch_size(self, simulation):
        return self.BATCH

    def run(self, simulation, batch):
        count = len(batch.indices)
        seconds = -(-count // self.BATCH) * self.BATCH * self._seconds[f"sweep {simulation.name}"]
        began = time.perf_counter()
        time.sleep(seconds)
        self._busy.append((began, seconds))
        values = np.random.default_rng(0).uniform(0.1, 1, count).astype(np.float32)
        scores = dict.fromkeys(("nmse", "nmse_per_ap", "error_energy", "channel_energy"), values)
        scores |= dict.fromkeys(("ser", "ber", "ser_private"), (values > 0.9).astype(np.float32))
        if simulation.name == "decision_feedback":
            scores["user_block_errors"] = np.zeros((count, 5), np.float32)
        return scores


def stub_workers():
    """The workers share this process with the scheduler and with the one that commits."""
    from distributed import Client, LocalCluster

    busy = []
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ))
        stack.enter_context(
            mock.patch("pcmc.cluster.host.Runner", lambda *given: SleepingRunner(*given, busy))
        )
        stack.enter_context(_quiet_dask())
        cluster = LocalCluster(
            n_workers=STUBS, threads_per_worker=1, processes=False, memory_limit=0, **options
        )
        client = stack.enter_context(Client(stack.enter_context(cluster)))
        pcmc.run_sweep(_LONG_SWEEP, client=client, quiet=True)
        ended = time.perf_counter()
    span = ended - min(began for began, _ in busy)
    return {"seconds": span, "busy": sum(seconds for _, seconds in busy) / STUBS / span}


def _quiet_dask():
    import dask

    logging.getLogger("distributed").setLevel(logging.ERROR)
    # Real workers would watch themselves on their own hosts, and not on this one core.
    intervals = {f"distributed.admin.{name}.interval": "10s" for name in ("tick", "system-monitor")}
    return dask.config.set(intervals | {"distributed.worker.profile.enabled": False})


def cluster(devices, seconds):
    if not hasattr(psutil.Process, "cpu_affinity") or len(psutil.Process().cpu_affinity()) < 2:
        print("this part needs two cores to pin processes to, so it is left out")
        return None
    return {"two_workers": two_workers(), "stubs": stub_workers()}
