"""Share jobs between hosts. Rank 0 decides, stores and reports; the others serve its jobs."""

import hashlib
import json
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from pcmc.config.schema import Distributed
from pcmc.engine.cell import Cell, Setting
from pcmc.engine.runner import Job, Runner, Scores, join
from pcmc.engine.trial import Stream
from pcmc.errors import InputError


def connect(settings: Distributed) -> None:
    if settings.processes > 1 and not jax.distributed.is_initialized():
        jax.distributed.initialize(
            settings.coordinator,
            settings.processes,
            settings.rank,
            # Without this, the coordinator listens on every interface.
            coordinator_bind_address=settings.coordinator,
            cluster_detection_method="deactivate",
        )


class Cluster:
    """With one process, simply its runner."""

    def __init__(self, runner: Runner, cells: list[Cell]) -> None:
        self.runner = runner
        self.size = jax.process_count()
        self.is_leader = jax.process_index() == 0
        self._cells = cells
        if self.size > 1:
            digest = hashlib.sha256("".join(cell.key for cell in cells).encode()).digest()
            digests = multihost_utils.process_allgather(np.frombuffer(digest, np.uint8))
            if (digests != digests[0]).any():
                raise InputError("the processes differ in config or files; start all the same way")

    def run(self, cell: Cell, job: Job) -> Scores:
        if self.size == 1:
            return self.runner.run(cell, job)
        _broadcast([self._cells.index(cell), *job])
        return self._run_share(cell, job)

    def serve(self) -> None:
        while (message := _broadcast(None)) is not None:
            number, stream, indices, settings = message
            chosen = [Setting.from_json(setting) for setting in settings]
            self._run_share(self._cells[number], Job(Stream(stream), indices, chosen))

    def dismiss(self) -> None:
        if self.size > 1:
            _broadcast(None)

    def _run_share(self, cell: Cell, job: Job) -> Scores:
        count = len(job.indices)
        share = -(-count // self.size)
        mine = np.minimum(np.arange(share) + jax.process_index() * share, count - 1)
        own = Job(job.stream, [job.indices[i] for i in mine], [job.settings[i] for i in mine])
        gathered = multihost_utils.process_allgather(self.runner.run(cell, own))
        parts = [{name: x[rank] for name, x in gathered.items()} for rank in range(self.size)]
        return {name: values[:count] for name, values in join(parts).items()}


def _broadcast(message: Any) -> Any:
    """Rank 0's message, on every rank."""
    text = json.dumps(message).encode()
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(text))))
    # Few distinct sizes mean few compilations.
    buffer = np.frombuffer(text[:length].ljust(max(2**14, 2 ** length.bit_length())), np.uint8)
    return json.loads(np.asarray(multihost_utils.broadcast_one_to_all(buffer), np.uint8).tobytes())
