"""Run realizations on this process's devices, in batches that fit their memory."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pcmc.engine.batching import AXIS, batched
from pcmc.engine.realization import stages
from pcmc.errors import InputError
from pcmc.methods.base import Parameters
from pcmc.plan.drops import Stream
from pcmc.plan.simulation import Scores, Simulation, join

_LOOPED_BATCH, _LOOPED_BYTES = 16, 2**25
_MOST_VECTORIZED = 8192
# The rest is for solver workspaces, fragmentation and the next batch's draws.
_MEMORY_SHARE = 0.4
_MEMORY_IF_UNKNOWN = 2**30


class Batch(NamedTuple):
    """Realizations to run, each with its parameters."""

    stream: Stream
    indices: list[int]
    parameters: list[Parameters]

    @classmethod
    def of(cls, stream: Stream, indices: Sequence[int], parameters: Parameters) -> "Batch":
        return cls(stream, list(indices), [parameters] * len(indices))

    def part(self, which: slice) -> "Batch":
        return Batch(self.stream, self.indices[which], self.parameters[which])


def refuse_non_finite(scores: Scores, method: str, indices: Sequence[int]) -> None:
    for name, values in scores.items():
        finite = np.isfinite(values.reshape(len(values), -1)).all(1)
        if not finite.all():
            first = indices[int(finite.argmin())]
            raise InputError(
                f"{method} gave a non-finite {name} in realization {first}, so nothing was "
                "averaged; try precision=complex128, or check the estimator and gains"
            )


class Runner:
    def __init__(self, devices: list[Any], tell: Callable[[str], None]) -> None:
        self.devices = devices
        self._mesh = Mesh(np.array(devices), (AXIS,))
        self._tell = tell
        self._per_device: dict[tuple[Any, ...], int] = {}

    def vectorizes(self, simulation: Simulation) -> bool:
        choice = simulation.batching.vectorize
        return self.devices[0].platform != "cpu" if choice == "auto" else choice

    def batch_size(self, simulation: Simulation) -> int:
        key = self._shape_key(simulation)
        if key not in self._per_device:
            self._per_device[key] = self._first_size(simulation)
        return self._per_device[key] * len(self.devices)

    def run(self, simulation: Simulation, batch: Batch) -> Scores:
        while True:
            size = self.batch_size(simulation)
            try:
                return self._run_in_batches(simulation, batch, size)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if not (isinstance(error, MemoryError) or _is_out_of_memory(str(error))):
                    raise
            if size == len(self.devices):
                raise InputError(
                    f"one realization of {simulation.name} does not fit in the device's memory; "
                    "lower system.num_aps or system.tau_d"
                )
            self._per_device[self._shape_key(simulation)] //= 2
            self._tell(
                f"out of memory: {simulation.name} continues with "
                f"batch_size={self.batch_size(simulation)}"
            )

    def compiled(self, simulation: Simulation, size: int) -> list[Any]:
        """Both stages, compiled for batches of `size`."""
        batch = Batch.of(Stream.SCORED, [0], simulation.method.default())
        wanted, drops, inputs = self._inputs(simulation, batch, size)
        draw, score = self._stages(simulation)
        drawing = draw.lower(wanted, drops).compile()
        return [drawing, score.lower(wanted, drawing.out_info, inputs).compile()]

    def memory_bytes(self, simulation: Simulation, size: int) -> int:
        """XLA's account of what a batch of `size` needs on each device."""
        reports = [stage.memory_analysis() for stage in self.compiled(simulation, size)]
        return max(
            r.temp_size_in_bytes + r.argument_size_in_bytes + r.output_size_in_bytes
            for r in reports
        )

    def _run_in_batches(self, simulation: Simulation, batch: Batch, size: int) -> Scores:
        draw, score = self._stages(simulation)
        finished: list[Scores] = []
        running: collections.deque[tuple[Any, int]] = collections.deque()

        def finish() -> None:
            scores, count = running.popleft()
            places = self._places(size)[:count]
            finished.append({name: x[places] for name, x in jax.device_get(scores).items()})

        for start in range(0, len(batch.indices), size):
            part = batch.part(slice(start, start + size))
            wanted, drops, inputs = self._inputs(simulation, part, size)
            running.append((score(wanted, draw(wanted, drops), inputs), len(part.indices)))
            # One batch runs while the host prepares the next.
            if len(running) > 1:
                finish()
        finish()
        return join(finished)

    def _stages(self, simulation: Simulation) -> list[Any]:
        return [
            batched(stage, self._mesh, self.vectorizes(simulation)) for stage in stages(simulation)
        ]

    def _places(self, size: int) -> np.ndarray:
        """Deal realizations to the devices in turn, so that a short batch is shared evenly."""
        return np.arange(size).reshape(len(self.devices), -1).T.ravel()

    def _inputs(self, simulation: Simulation, batch: Batch, size: int) -> Any:
        dealt = np.argsort(self._places(size))
        source = np.minimum(dealt, len(batch.indices) - 1)
        items = (
            simulation.drops(batch.stream, np.array(batch.indices)),
            simulation.inputs(batch.parameters),
        )
        padded = (dealt < len(batch.indices), *jax.tree.map(lambda x: x[source], items))
        return jax.device_put(padded, NamedSharding(self._mesh, PartitionSpec(AXIS)))

    def _first_size(self, simulation: Simulation) -> int:
        count, sizes = len(self.devices), simulation.scene.sizes
        if simulation.batching.size != "auto":
            return -(-simulation.batching.size // count)
        if not self.vectorizes(simulation):
            block = sizes.aps * sizes.antennas * sizes.slots * 8
            return max(1, min(_LOOPED_BATCH, _LOOPED_BYTES // block))
        probe = 4
        each = self.memory_bytes(simulation, probe * count) / probe
        fitting = int(_MEMORY_SHARE * device_memory(self.devices[0]) / each)
        return max(1, min(fitting, _MOST_VECTORIZED, -(-simulation.realizations // count)))

    @staticmethod
    def _shape_key(simulation: Simulation) -> tuple[Any, ...]:
        return (*stages(simulation), simulation.scene.sizes, simulation.batching)


def device_memory(device: Any) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", _MEMORY_IF_UNKNOWN))


def _is_out_of_memory(message: str) -> bool:
    return "RESOURCE_EXHAUSTED" in message or "out of memory" in message.lower()
