"""What a worker runs. It imports JAX only once the versions are known to match."""

import functools
import logging
import os
import pickle
import platform
import uuid
from importlib.metadata import version
from typing import Any, NamedTuple

from distributed import Queue, Variable, get_client, get_worker

from pcmc.errors import InputError, one_line
from pcmc.source import source_digest
from pcmc.version import __version__

# Tells a worker whether it shares the process that plans the run.
PROCESS = uuid.uuid4().hex


class DeviceChoices(NamedTuple):
    """What a worker must know before JAX starts."""

    device: str
    cpu_devices: int | str
    vectorize: bool
    planning_process: str


@functools.cache
def versions() -> dict[str, str]:
    """Those that must be the same on every host. Mixed Pythons would crash on a pickle."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {
        "Python": python,
        "pcmc": __version__,
        "pcmc's source": source_digest() or f"edited since process {os.getpid()} began",
        "JAX": version("jax"),
        "Dask": version("distributed"),
    }


def refuse_other_versions(wanted: dict[str, str], here: str, there: str) -> None:
    for name, own in versions().items():
        if own != wanted.get(name):
            raise InputError(
                f"{name} is {own} on {here} and {wanted.get(name, 'older')} on {there}; install "
                "the same version on every host, and start them again"
            )


def run_piece(run: str, wanted: dict[str, str], piece: int, simulation: int, job: bytes) -> None:
    """Run a job, and put its result or its error on the run's queue.

    A plain result would have the scheduler dial the worker, which a firewall may not allow.
    """
    client, label = get_client(), "a job"
    try:
        refuse_other_versions(wanted, f"the worker {platform.node()}", "the host that plans")
        host = _host(run, client)
        label = host.simulations[simulation].name
        answer = {"done": pickle.dumps(host.run(simulation, job)), "devices": host.describe()}
    except InputError as error:
        answer = {"error": str(error)}
    except Exception as error:
        answer = {"error": f"{label} failed on the worker {platform.node()} ({one_line(error)})"}
    Queue(run, client).put({"piece": piece} | answer)


@functools.lru_cache(maxsize=2)
def _host(run: str, client: Any) -> Any:
    """The plan is loaded once, since each copy of a user's estimator would be compiled anew."""
    from pcmc.cluster.host import Host
    from pcmc.engine.devices import configure_process

    choices, simulations = pickle.loads(Variable(run, client).get(timeout=60))
    if choices.planning_process != PROCESS:
        # A worker's threads are its share of the host's cores.
        cores = (
            get_worker().state.nthreads if choices.cpu_devices == "auto" else choices.cpu_devices
        )
        for notice in configure_process(cores, vectorize=choices.vectorize, device=choices.device):
            logging.getLogger("pcmc").warning(notice)
    return Host(pickle.loads(simulations), choices.device)
