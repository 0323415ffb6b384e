"""Lead a run on a cluster, or serve one as a rank above 0."""

import contextlib
import ipaddress
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from distributed import Client, Security, Status
from distributed.comm.addressing import get_address_host, parse_address, unparse_host_port

from pcmc.cluster import servers
from pcmc.cluster.executor import DaskExecutor
from pcmc.cluster.security import key_path, read_key, read_or_create_key, security_from
from pcmc.cluster.worker import refuse_other_versions, versions
from pcmc.config.schema import Config, Hosts, split_address
from pcmc.engine.devices import select_devices
from pcmc.errors import InputError, Interrupted, one_line
from pcmc.notices import Notice, warning
from pcmc.plan.simulation import Simulation

Say = Callable[[str | Notice], None]
_OUTCOME, _VERSIONS = "pcmc-outcome", "pcmc-versions"
# Ranks that start together with a short run get this long to hear that it is over.
_LEAST_LIFE_SECONDS = 15
# A shared folder may show a new key late.
_KEY_DELAY_SECONDS = 3


@contextlib.contextmanager
def lead(
    config: Config, simulations: list[Simulation], client: Any, say: Say
) -> Iterator[DaskExecutor]:
    """An executor on the given client, on `distributed.scheduler`, or on ranks of pcmc's own."""
    hosts = config.distributed
    with contextlib.ExitStack() as stack:
        if client is None and hosts.scheduler is None:
            client = stack.enter_context(_own_cluster(hosts, say))
        else:
            client = client or stack.enter_context(_connect(hosts))
            say_if_exposed(client.scheduler.address, say)
        executor = DaskExecutor(client, simulations, config)
        stack.callback(executor.close)
        yield executor
        if hosts.processes > 1:
            say(f"{executor.processes} of {hosts.processes} hosts took part")


def say_if_exposed(address: str, say: Say) -> None:
    if parse_address(address)[0] in ("tls", "wss", "inproc"):
        return
    host = get_address_host(address)
    with contextlib.suppress(ValueError):
        if host == "localhost" or ipaddress.ip_address(host).is_loopback:
            return
    say(
        warning(
            f"the cluster at {address} is not encrypted, and anyone who can reach it can run "
            "code as you; start it with TLS (security=True)"
        )
    )


def serve(config: Config, say: Say) -> None:
    """Work for rank 0 until it ends."""
    hosts, path = config.distributed, key_path(config.distributed.key_file)
    host, port = split_address(hosts.coordinator)
    address = f"tls://{unparse_host_port(host, port)}"
    select_devices(config.device)
    has_answered = _wait_for_port(host, port, hosts.wait_s)
    _wait_until(lambda: read_key(path) is not None, _KEY_DELAY_SECONDS)
    idle = f"rank {hosts.rank} did no work, since"
    copy = f"copy the key file from rank 0's host to {path}"
    if (key := read_key(path)) is None:
        say(warning(f"{idle} it has no key; {copy}"))
        return
    if not has_answered:
        raise InputError(
            f"rank 0 did not answer at {hosts.coordinator} within {hosts.wait_s:g} s; it may have "
            "finished already, or check the address and distributed.wait_s"
        )
    with servers.own_settings(), contextlib.ExitStack() as stack:
        security = security_from(key)
        try:
            # A client fails at once on a wrong key, where a worker would go on trying.
            client = Client(address, security=security, timeout=10, set_as_default=False)
        except Exception:
            if _wait_for_port(host, port, 0):
                say(warning(f"{idle} its key is not rank 0's; {copy}"))
            else:
                say(warning(f"{idle} rank 0 has ended"))
            return
        stack.callback(client.close, timeout=2)
        _work(client, address, hosts.rank, security, say)


def _work(client: Client, address: str, rank: int, security: Security, say: Say) -> None:
    outcomes: list[str] = []
    client.subscribe_topic(_OUTCOME, lambda event: outcomes.append(event[1]))
    _wait_until(lambda: client.get_metadata(_VERSIONS, None) is not None, 10)
    refuse_other_versions(client.get_metadata(_VERSIONS), f"rank {rank}", "rank 0")
    try:
        with servers.worker(address, rank, security) as worker:
            say(f"rank {rank} works for {address}")
            outcomes.extend(outcome for _, outcome in client.get_events(_OUTCOME))
            _wait_until(lambda: bool(outcomes) or worker.status == Status.closed, float("inf"))
    except Exception as error:
        if not _wait_until(lambda: bool(outcomes), 1):
            raise InputError(
                f"rank {rank} cannot join ({one_line(error)}); give each host a rank of its own"
            ) from None
    if not _wait_until(lambda: "finished" in outcomes, 1):
        raise Interrupted("rank 0 has stopped")


@contextlib.contextmanager
def _own_cluster(hosts: Hosts, say: Say) -> Iterator[Client]:
    path, (host, port) = key_path(hosts.key_file), hosts.listening
    security = security_from(read_or_create_key(path))
    address = (
        f"tls://{unparse_host_port({'0.0.0.0': '127.0.0.1', '::': '::1'}.get(host, host), port)}"
    )
    with servers.own_settings(), contextlib.ExitStack() as stack:
        try:
            stack.enter_context(servers.scheduler(host, port, security))
        except OSError as error:
            raise InputError(
                f"rank 0 cannot listen on {host}:{port} ({error.strerror}); choose a free port, "
                "or set distributed.bind to one of this host's own addresses"
            ) from None
        began = time.monotonic()
        client = stack.enter_context(Client(address, security=security, set_as_default=False))
        client.set_metadata(_VERSIONS, versions())
        say(f"rank 0 of {hosts.processes} processes; the others need its key, {path}")
        if hosts.rank_0_computes:
            stack.enter_context(servers.worker(address, 0, security))
        outcome, own = "stopped", int(hosts.rank_0_computes)
        try:
            yield client
            outcome, left = "finished", began + _LEAST_LIFE_SECONDS - time.monotonic()
            _wait_until(lambda: len(client.nthreads()) - own >= hosts.processes - 1, left)
        finally:
            client.log_event(_OUTCOME, outcome)
            _wait_until(lambda: len(client.nthreads()) <= own, 2)


@contextlib.contextmanager
def _connect(hosts: Hosts) -> Iterator[Client]:
    """To a cluster of the user's, with any TLS files that Dask's own configuration names."""
    place = hosts.scheduler or ""
    is_address = "://" in place or all(split_address(place))
    if not is_address and not _wait_until(Path(place).expanduser().is_file, _KEY_DELAY_SECONDS):
        raise InputError(
            f"distributed.scheduler={place} is neither a file nor an address such as tcp://HOST:8786"
        )
    where = {"address": place} if is_address else {"scheduler_file": str(Path(place).expanduser())}
    try:
        client = Client(**where, timeout=min(hosts.wait_s, 30), set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {place} ({one_line(error)}); check that it runs, and "
            "any TLS settings"
        ) from None
    with client:
        yield client


def _wait_for_port(host: str, port: int, seconds: float) -> bool:
    def answers() -> bool:
        try:
            socket.create_connection((host, port), timeout=5).close()
        except OSError:
            return False
        return True

    return _wait_until(answers, seconds)


def _wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
