"""Share batches between hosts. Rank 0 decides, stores and reports; the others serve it.

Each host takes its next piece when it is free, so hosts may differ in cores and speed.
"""

import concurrent.futures
import contextlib
import hashlib
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

from pcmc.config.schema import Distributed
from pcmc.engine.runner import Batch, Runner
from pcmc.engine.wire import Wire, gather, reach
from pcmc.errors import InputError, Interrupted
from pcmc.methods.base import Parameters
from pcmc.plan.drops import Stream
from pcmc.plan.simulation import Scores, Simulation, join

# Told, from another thread, that a peer has gone while this process may be deep in a kernel.
OnLost = Callable[[str], None]


class _Peer:
    """A wire that is read all the time, so that its end is noticed at once."""

    def __init__(self, wire: Wire, rank: int, on_lost: OnLost) -> None:
        self._wire, self._on_lost, self._leaving = wire, on_lost, False
        self._lost = f"rank {rank} has stopped"
        self._inbox: queue.Queue[tuple[dict[str, Any], Scores] | None] = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def send(self, message: dict[str, Any], scores: Scores | None = None) -> None:
        self._leaving |= "end" in message
        # The reader reports a broken wire.
        with contextlib.suppress(OSError):
            self._wire.send(message, scores)

    def receive(self) -> tuple[dict[str, Any], Scores]:
        received = self._inbox.get()
        if received is None:
            self._inbox.put(None)
            raise Interrupted(self._lost)
        if received[0].get("end"):
            raise InputError(received[0]["end"])
        return received

    def close(self) -> None:
        self._leaving = True
        self._wire.close()

    def _read(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            while True:
                received = self._wire.receive()
                self._leaving |= "end" in received[0]
                self._inbox.put(received)
        self._inbox.put(None)
        if not self._leaving:
            self._on_lost(self._lost)


class Cluster:
    """With one process, simply its runner."""

    def __init__(
        self, runner: Runner, simulations: list[Simulation], peers: list[_Peer] | None = None
    ) -> None:
        self._runner, self._simulations, self._peers = runner, simulations, peers or []
        self.size = 1 + len(self._peers)

    def grain(self, simulation: Simulation) -> int:
        """The fewest realizations that keep every host busy."""
        return self.size * self._runner.grain(simulation)

    def run(self, simulation: Simulation, batch: Batch) -> Scores:
        if not self._peers:
            return self._runner.run(simulation, batch)
        number = next(i for i, each in enumerate(self._simulations) if each is simulation)
        pieces = queue.SimpleQueue[slice]()
        start, count, least = 0, len(batch.indices), self._runner.grain(simulation)
        while start < count:
            # Pieces shrink towards the end, where a slow host would hold up the others.
            size = max(1, (count - start) // (2 * self.size * least)) * least
            pieces.put(slice(start, start + size))
            start += size
        done: dict[int, Scores] = {}

        def work(peer: _Peer | None) -> None:
            with contextlib.suppress(queue.Empty):
                while piece := pieces.get_nowait():
                    if peer:
                        peer.send({"simulation": number, "batch": batch.part(piece)})
                    done[piece.start] = (
                        peer.receive()[1]
                        if peer
                        else self._runner.run(simulation, batch.part(piece))
                    )

        pool = concurrent.futures.ThreadPoolExecutor(len(self._peers))
        others = [pool.submit(work, peer) for peer in self._peers]
        pool.shutdown(wait=False)
        work(None)
        for other in others:
            other.result()
        return join([done[start] for start in sorted(done)])


@contextlib.contextmanager
def lead(
    settings: Distributed, runner: Runner, simulations: list[Simulation], on_lost: OnLost
) -> Iterator[Cluster]:
    """At rank 0. The other ranks end when this does, and as it does."""
    joined = gather(settings) if settings.processes > 1 else []
    peers = [_Peer(wire, greeting["rank"], on_lost) for wire, greeting in joined]
    with _parting(peers, "rank 0"):
        if any(greeting["plan"] != _digest(simulations) for _, greeting in joined):
            raise InputError("the processes differ in config or files; start all the same way")
        if sorted(greeting["rank"] for _, greeting in joined) != [*range(1, settings.processes)]:
            raise InputError("two processes have one distributed.rank; give each its own")
        yield Cluster(runner, simulations, peers)
        for peer in peers:
            peer.send({"end": None})


def serve(
    settings: Distributed, runner: Runner, simulations: list[Simulation], on_lost: OnLost
) -> None:
    """At any other rank."""
    leader = _Peer(reach(settings), 0, on_lost)
    with _parting([leader], f"rank {settings.rank}"):
        leader.send({"rank": settings.rank, "plan": _digest(simulations)})
        while "end" not in (message := leader.receive()[0]):
            stream, indices, parameters, summed = message["batch"]
            batch = Batch(
                Stream(stream), indices, [Parameters.from_json(p) for p in parameters], summed
            )
            leader.send({}, runner.run(simulations[message["simulation"]], batch))


@contextlib.contextmanager
def _parting(peers: list[_Peer], own_name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        for peer in peers:
            peer.send({"end": f"at {own_name}, {error}"})
        raise
    finally:
        for peer in peers:
            peer.close()


def _digest(simulations: list[Simulation]) -> str:
    return hashlib.sha256(
        "".join(each.identity.key + str(each.rating) for each in simulations).encode()
    ).hexdigest()
