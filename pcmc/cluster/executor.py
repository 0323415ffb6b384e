"""Run a sweep's jobs on a pool of workers: side by side, and with no barrier."""

import collections
import math
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator

from distributed import Client

from pcmc.cluster.pool import Piece, Pool
from pcmc.cluster.shipping import Packer
from pcmc.cluster.worker import PROCESS, DeviceChoices
from pcmc.config.schema import Config
from pcmc.engine.executor import Done, Job
from pcmc.plan.simulation import Simulation
from pcmc.wording import counted, listed

# Results that may wait for a slow one before them, for each worker.
_LOOKAHEAD = 8
_FIRST_PIECE = 8


class DaskExecutor:
    """An `Executor` on a Dask cluster."""

    piece_seconds = 3.0

    def __init__(self, client: Client, simulations: list[Simulation], config: Config) -> None:
        self._numbers = {simulation: number for number, simulation in enumerate(simulations)}
        self._packer, self._tasks_running = Packer(), 0
        choices = DeviceChoices(
            config.device, config.cpu_devices, config.vectorize is True, PROCESS
        )
        plan = pickle.dumps((choices, self._packer.pack(simulations)))
        self._pool = Pool(client, plan, config.distributed.wait_s)

    @property
    def processes(self) -> int:
        return len(self._pool.devices)

    def describe(self) -> str:
        devices = list(self._pool.devices.values())
        if not devices:
            return f"a Dask cluster with {counted(len(self._pool), 'worker')} so far"
        return f"{counted(len(devices), 'worker')} with {listed(devices)}"

    def width(self) -> int:
        return math.ceil(self._workers / max(1, self._tasks_running))

    @property
    def _workers(self) -> int:
        return max(1, len(self._pool))

    def first_piece(self, simulation: Simulation) -> int:
        return _FIRST_PIECE

    def map(self, simulation: Simulation, jobs: Iterable[Job]) -> Iterator[Done]:
        pool, number = self._pool, self._numbers[simulation]
        pending: collections.deque[Piece] = collections.deque()
        remaining: Iterator[Job] | None = iter(jobs)
        while remaining is not None or pending:
            with pool.changed:
                if pool.failure:
                    raise pool.failure
                has_room = remaining is not None and len(pending) < _LOOKAHEAD * self._workers
                is_ready = bool(pending and pending[0].done)
                # A finished piece goes first, since it sets the size of the next.
                if not is_ready:
                    worker = pool.free_worker(number) if has_room else None
                    if worker is None:
                        pool.changed.wait(0.05 if has_room and pool.has_free_worker() else 1)
                    elif remaining is not None and (job := next(remaining, None)):
                        pending.append(Piece(number, self._packer.pack(job)))
                        pool.send(pending[-1], worker)
                    else:
                        remaining = None
                    continue
            yield pending.popleft().done

    def each(self, tasks: Iterable[Callable[[], None]]) -> None:
        """Another task begins whenever a worker would otherwise be idle."""
        pool, waiting, threads = self._pool, collections.deque(tasks), list[threading.Thread]()

        def guarded(task: Callable[[], None]) -> None:
            try:
                task()
            except BaseException as error:
                pool.fail(error)

        try:
            while waiting or threads:
                threads = [thread for thread in threads if thread.is_alive()]
                if pool.failure:
                    raise pool.failure
                while waiting and len(threads) <= self._workers:
                    threads.append(
                        threading.Thread(target=guarded, args=[waiting.popleft()], daemon=True)
                    )
                    threads[-1].start()
                self._tasks_running = len(threads)
                if threads:
                    threads[0].join(0.02)
        except BaseException as error:
            pool.fail(error)
            for thread in threads:
                thread.join(5)
            raise

    def close(self) -> None:
        self._pool.close()
