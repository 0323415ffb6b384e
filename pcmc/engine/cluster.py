"""Share batches between hosts. Rank 0 decides, stores and reports; the others serve its batches."""

import hashlib
import json
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from pcmc.config.schema import Distributed
from pcmc.engine.runner import Batch, Runner
from pcmc.errors import InputError
from pcmc.methods.base import Parameters
from pcmc.plan.drops import Stream
from pcmc.plan.simulation import Scores, Simulation, join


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

    def __init__(self, runner: Runner, simulations: list[Simulation]) -> None:
        self.runner = runner
        self.size = jax.process_count()
        self.is_leader = jax.process_index() == 0
        self._simulations = simulations
        if self.size > 1:
            digest = hashlib.sha256(
                "".join(simulation.identity.key for simulation in simulations).encode()
            ).digest()
            digests = multihost_utils.process_allgather(np.frombuffer(digest, np.uint8))
            if (digests != digests[0]).any():
                raise InputError("the processes differ in config or files; start all the same way")

    def grain(self, simulation: Simulation) -> int:
        """A vectorized batch costs the same however full it is; a looped one can be cut short."""
        runner = self.runner
        return self.size * (
            runner.batch_size(simulation) if runner.vectorizes(simulation) else len(runner.devices)
        )

    def run(self, simulation: Simulation, batch: Batch) -> Scores:
        if self.size == 1:
            return self.runner.run(simulation, batch)
        _broadcast([self._simulations.index(simulation), *batch])
        return self._run_share(simulation, batch)

    def serve(self) -> None:
        while (message := _broadcast(None)) is not None:
            number, stream, indices, settings = message
            chosen = [Parameters.from_json(setting) for setting in settings]
            self._run_share(self._simulations[number], Batch(Stream(stream), indices, chosen))

    def dismiss(self) -> None:
        if self.size > 1:
            _broadcast(None)

    def _run_share(self, simulation: Simulation, batch: Batch) -> Scores:
        count = len(batch.indices)
        share = -(-count // self.size)
        mine = np.minimum(np.arange(share) + jax.process_index() * share, count - 1)
        own = Batch(
            batch.stream, [batch.indices[i] for i in mine], [batch.parameters[i] for i in mine]
        )
        gathered = multihost_utils.process_allgather(self.runner.run(simulation, own))
        parts = [{name: x[rank] for name, x in gathered.items()} for rank in range(self.size)]
        return {name: values[:count] for name, values in join(parts).items()}


def _broadcast(message: Any) -> Any:
    """Rank 0's message, on every rank."""
    text = json.dumps(message).encode()
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(text))))
    # Few distinct sizes mean few compilations.
    buffer = np.frombuffer(text[:length].ljust(max(2**14, 2 ** length.bit_length())), np.uint8)
    return json.loads(np.asarray(multihost_utils.broadcast_one_to_all(buffer), np.uint8).tobytes())
