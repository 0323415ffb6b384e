"""Compile later simulations' kernels while the present one compiles or runs."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from pcmc.engine.runner import Runner
from pcmc.plan.simulation import Simulation


@contextlib.contextmanager
def compiling_ahead(
    runner: Runner, simulations: list[Simulation], options: Callable[[], Any]
) -> Iterator[None]:
    """From the last backwards, to meet the run half way. `options` enters JAX's per-thread ones."""
    over = threading.Event()

    def work() -> None:
        # Whatever fails here fails again in its turn, and is reported then.
        with options(), contextlib.suppress(Exception):
            for simulation in simulations[:0:-1]:
                if not over.is_set():
                    runner.compile(simulation)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        # XLA aborts a process that exits while it compiles.
        thread.join()
