"""What a worker runs. It imports JAX only once the versions are known to match."""

import functools
import os
import pickle
import platform
from importlib.metadata import version
from typing import Any

from distributed import Queue, Variable, get_client

from pcmc.errors import InputError, one_line
from pcmc.source import source_digest
from pcmc.version import __version__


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

    return Host(*pickle.loads(Variable(run, client).get(timeout=60)))
