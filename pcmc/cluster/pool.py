"""Hand pieces of work to a Dask cluster's workers, one at a time each."""

import collections
import contextlib
import itertools
import pickle
import threading
import time
import uuid
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Queue, Variable

from pcmc.cluster.worker import run_piece, versions
from pcmc.errors import InputError, Interrupted, one_line

_POLL_SECONDS, _RECEIVE_SECONDS = 0.25, 0.02
# A piece that has taken this long is also given to a worker that has nothing to do.
_LATE_SECONDS = 12
# A free worker waits this long for the simulation whose kernels it has compiled.
_AFFINITY_WAIT_SECONDS = 0.05
_MOST_LOSSES = 3


@dataclass(eq=False)
class Piece:
    """One job, until its result is back."""

    simulation: int
    job: bytes
    done: Any = None
    # When it was last sent, and how many workers were lost with it.
    sent: float = 0.0
    losses: int = 0
    workers: set[str] = field(default_factory=set)


@dataclass
class _Worker:
    # The attempt that it is running: a number, its piece and its future.
    attempt: tuple[int, Piece, Any] | None = None
    last_simulation: int | None = None
    free_since: float = 0.0
    # Dask pauses a worker that is short of memory, and it then starts nothing.
    is_paused: bool = False

    @property
    def is_free(self) -> bool:
        return self.attempt is None and not self.is_paused


class Pool:
    """The workers of one run. Hold `changed` to use it; it is notified of every change."""

    def __init__(self, client: Client, plan: bytes, wait_s: float) -> None:
        self.changed = threading.Condition()
        self.failure: BaseException | None = None
        # Of each worker that has returned a result.
        self.devices: dict[str, str] = {}
        self._client, self._wait_s, self._name = client, wait_s, f"pcmc-{uuid.uuid4().hex}"
        self._workers: dict[str, _Worker] = {}
        self._orphans: collections.deque[Piece] = collections.deque()
        self._numbers, self._versions = itertools.count(), versions()
        self._plan, self._answers = Variable(self._name, client), Queue(self._name, client)
        self._plan.set(plan)
        self._last_worker_seen, self._closed = time.monotonic(), False
        self._demand: Any = None
        self._update_workers(self._statuses())
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def __len__(self) -> int:
        return len(self._workers)

    def free_worker(self, simulation: int) -> str | None:
        """One that has nothing to do, if there is any."""
        free = {name: each for name, each in self._workers.items() if each.is_free}
        for name, each in free.items():
            if each.last_simulation in (simulation, None):
                return name
        waited = time.monotonic() - _AFFINITY_WAIT_SECONDS
        return next((name for name, each in free.items() if each.free_since < waited), None)

    def has_free_worker(self) -> bool:
        return any(each.is_free for each in self._workers.values())

    def send(self, piece: Piece, worker: str) -> None:
        number = next(self._numbers)
        future = self._client.submit(
            run_piece,
            self._name,
            self._versions,
            number,
            piece.simulation,
            piece.job,
            key=f"{self._name}-{number}",
            workers=[worker],
        )
        self._workers[worker].attempt = (number, piece, future)
        piece.workers.add(worker)
        piece.sent = time.monotonic()

    def fail(self, error: BaseException) -> None:
        with self.changed:
            self.failure = self.failure or error
            self.changed.notify_all()

    def close(self) -> None:
        self._closed = True
        self._thread.join(5)
        with contextlib.suppress(Exception):
            self._plan.delete()
            self._answers.close()
        self._workers.clear()

    def _watch(self) -> None:
        listed = 0.0
        try:
            while not self._closed:
                answers, workers = self._receive(), None
                if time.monotonic() > listed + _POLL_SECONDS:
                    listed, workers = time.monotonic(), self._statuses()
                with self.changed:
                    for answer in answers:
                        self._accept(answer)
                    if workers is not None:
                        self._update_workers(workers)
                    self._send_again()
                    self.changed.notify_all()
        except (InputError, Interrupted) as error:
            self.fail(error)
        except Exception as error:
            self.fail(Interrupted(f"the cluster's scheduler was lost ({one_line(error)})"))

    def _statuses(self) -> dict[str, str]:
        """Of each worker, as the scheduler has them now."""
        client = self._client
        workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
        return {name: worker["status"] for name, worker in workers.items()}

    def _receive(self) -> list[dict[str, Any]]:
        """Polled, since the scheduler logs a traceback for each `get` that times out."""
        time.sleep(_RECEIVE_SECONDS)
        return self._answers.get(batch=True)

    def _accept(self, answer: dict[str, Any]) -> None:
        for name, worker in self._workers.items():
            if worker.attempt and worker.attempt[0] == answer["piece"]:
                if "error" in answer:
                    raise InputError(answer["error"])
                piece = worker.attempt[1]
                piece.done = piece.done or pickle.loads(answer["done"])
                self.devices[name] = answer["devices"]
                self._workers[name] = _Worker(None, piece.simulation, time.monotonic())

    def _update_workers(self, present: dict[str, str]) -> None:
        for name in self._workers.keys() - present.keys():
            if attempt := self._workers.pop(name).attempt:
                self._take_back(attempt[1], name)
        for name in present:
            worker = self._workers.setdefault(name, _Worker())
            worker.is_paused = present[name] == "paused"
            if worker.attempt and worker.attempt[2].status == "error":
                error = worker.attempt[2].exception()
                raise InputError(f"the worker {name} cannot run pcmc ({one_line(error)})")
        if any(not worker.is_paused for worker in self._workers.values()):
            self._last_worker_seen, self._demand = time.monotonic(), None
        elif time.monotonic() > self._last_worker_seen + self._wait_s:
            if present:
                raise Interrupted(
                    f"every worker has been paused for lack of memory for {self._wait_s:g} s; "
                    "raise their memory_limit to 2GiB or more"
                )
            raise Interrupted(f"the cluster has had no worker for {self._wait_s:g} s")
        elif self._demand is None:
            # A cluster that scales itself starts workers only for waiting tasks.
            self._demand = self._client.submit(int, pure=False)

    def _take_back(self, piece: Piece, lost: str) -> None:
        piece.workers.discard(lost)
        piece.losses += 1
        if piece.done is None and not piece.workers:
            if piece.losses >= _MOST_LOSSES:
                raise Interrupted(
                    f"{_MOST_LOSSES} workers were lost on one piece, perhaps for lack of memory"
                )
            self._orphans.append(piece)

    def _send_again(self) -> None:
        """The pieces of lost workers, at once; and those of slow ones, where there is room."""
        now = time.monotonic()
        running = [each.attempt[1] for each in self._workers.values() if each.attempt]
        late = [
            piece
            for piece in running
            if piece.done is None and now > piece.sent + _LATE_SECONDS * len(piece.workers) ** 2
        ]
        for name, worker in self._workers.items():
            if worker.is_free and self._orphans:
                self.send(self._orphans.popleft(), name)
            elif worker.is_free and late and now > worker.free_since + 2 * _POLL_SECONDS:
                self.send(late.pop(), name)
