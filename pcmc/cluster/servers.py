"""A scheduler or a worker in a thread of this process: under TLS, and with no web pages."""

import asyncio
import concurrent.futures
import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

import dask
from distributed import Scheduler, Security, Worker

_LOOPBACK = "127.0.0.1"
_SETTINGS: dict[str, Any] = {
    # Even without a dashboard, Dask would serve these with no authentication.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A stalled worker's piece goes to another, so it need not be declared dead.
    "distributed.scheduler.worker-ttl": None,
    "distributed.comm.timeouts.tcp": "300s",
    # pcmc places every piece itself.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
}
# Dask gives some of its loggers a handler of their own, so their parent's is not enough.
_LOGGERS = (
    "distributed",
    "distributed.client",
    "distributed.gc",
    "tornado",
    "tornado.application",
)
_CLOSING_SECONDS = 3


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Dask's settings for a cluster that pcmc starts. pcmc reports its events itself."""
    for name in _LOGGERS:
        # For good: Dask's threads go on logging for a while after they are closed.
        logger = logging.getLogger(name)
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
    with dask.config.set(_SETTINGS):
        yield


def scheduler(host: str, port: int, security: Security) -> contextlib.AbstractContextManager[Any]:
    return _running(
        lambda: Scheduler(
            host=host,
            port=port,
            protocol="tls",
            security=security,
            dashboard=False,
            dashboard_address=f"{_LOOPBACK}:0",
        )
    )


def worker(address: str, rank: int, security: Security) -> contextlib.AbstractContextManager[Any]:
    """Nobody dials it, so it listens on loopback, and its contact address is only a name."""
    return _running(
        lambda: Worker(
            address,
            host=_LOOPBACK,
            protocol="tls",
            contact_address=f"tls://{_LOOPBACK}:{rank + 1}",
            name=f"rank {rank}",
            security=security,
            nthreads=1,
            memory_limit=0,
            death_timeout=30,
            dashboard=False,
            dashboard_address=f"{_LOOPBACK}:0",
        )
    )


@contextlib.contextmanager
def _running(make: Callable[[], Any]) -> Iterator[Any]:
    started: concurrent.futures.Future[Any] = concurrent.futures.Future()

    async def serve() -> None:
        try:
            server = await make()
        except Exception as error:
            started.set_exception(error.__cause__ or error)
            return
        server.http_server.stop()
        started.set_result(server)
        await server.finished()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    server = started.result()
    try:
        yield server
    finally:
        options = {"executor_wait": False} if isinstance(server, Worker) else {}
        with contextlib.suppress(RuntimeError):  # It may have closed by itself.
            server.loop.add_callback(server.close, **options)
        thread.join(_CLOSING_SECONDS)
