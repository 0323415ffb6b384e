"""Processes that load Matplotlib while a command computes, and then share its figures."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import TypeVar

from pcmc import machine

T = TypeVar("T")
_HELPERS = 2
_LEAST_FREE_BYTES = 2**31
_MODULES = ("pcmc.report.figures.curves", "matplotlib.backends.backend_pdf")

_pool: futures.Executor | None = None


@contextlib.contextmanager
def figure_helpers() -> Iterator[None]:
    """Enter it before JAX has run: only then, and only on Linux, is it safe to fork."""
    global _pool
    has_room = machine.usable_cores() >= _HELPERS and machine.free_memory() > _LEAST_FREE_BYTES
    with contextlib.ExitStack() as stack:
        if sys.platform == "linux" and has_room:
            with contextlib.suppress(OSError):  # They only save time.
                forking = multiprocessing.get_context("fork")
                pool = stack.enter_context(futures.ProcessPoolExecutor(_HELPERS, forking, _begin))
                pool.submit(int)  # The first task forks them all.
                _pool = pool
        try:
            yield
        finally:
            _pool = None


def in_shares(work: Callable[[int, int], T]) -> list[T]:
    """`work(share, shares)` in each helper. Without them, it is all done here as one share."""
    if _pool:
        with contextlib.suppress(futures.BrokenExecutor):
            return list(_pool.map(work, range(_HELPERS), [_HELPERS] * _HELPERS))
    return [work(0, 1)]


def _begin() -> None:
    # Ctrl-C reaches the whole group, and the command then draws what it has.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for name in _MODULES:
        importlib.import_module(name)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)
