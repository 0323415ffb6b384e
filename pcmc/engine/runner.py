"""Run realizations on this process's devices, in batches that fit their memory."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pcmc.engine.batching import AXIS, batched
from pcmc.engine.cell import Cell, Setting, orders
from pcmc.engine.trial import Stream
from pcmc.errors import InputError

Scores = dict[str, np.ndarray]
_LOOPED_BATCH, _LOOPED_BYTES = 16, 2**25
_MOST_VECTORIZED = 8192
# The rest is for solver workspaces, fragmentation and the next batch's draws.
_MEMORY_SHARE = 0.4
_MEMORY_IF_UNKNOWN = 2**30


class Job(NamedTuple):
    stream: Stream
    indices: list[int]
    settings: list[Setting]

    def part(self, which: slice) -> "Job":
        return Job(self.stream, self.indices[which], self.settings[which])


def join(parts: list[Scores]) -> Scores:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Runner:
    def __init__(self, devices: list[Any], tell: Callable[[str], None]) -> None:
        self.devices = devices
        self._mesh = Mesh(np.array(devices), (AXIS,))
        self._tell = tell
        self._per_device: dict[tuple[Any, ...], int] = {}

    def vectorizes(self, cell: Cell) -> bool:
        choice = cell.config.vectorize
        return self.devices[0].platform != "cpu" if choice == "auto" else choice

    def batch_size(self, cell: Cell) -> int:
        key = self._shape_key(cell)
        if key not in self._per_device:
            self._per_device[key] = self._first_size(cell)
        return self._per_device[key] * len(self.devices)

    def run(self, cell: Cell, job: Job) -> Scores:
        while True:
            size = self.batch_size(cell)
            try:
                return self._run_in_batches(cell, job, size)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if not (isinstance(error, MemoryError) or _is_out_of_memory(str(error))):
                    raise
            if size == len(self.devices):
                raise InputError(
                    f"one realization of {cell.name} does not fit in the device's memory; "
                    "lower system.num_aps or system.tau_d"
                )
            self._per_device[self._shape_key(cell)] //= 2
            self._tell(
                f"out of memory: {cell.name} continues with batch_size={self.batch_size(cell)}"
            )

    def compiled(self, cell: Cell, size: int) -> list[Any]:
        """Both stages, compiled for batches of `size`."""
        job = Job(Stream.SCORED, [0], [Setting(1)])
        wanted, order, knobs = self._inputs(cell, job, size)
        draw, score = self._stages(cell)
        drawing = draw.lower(wanted, order).compile()
        return [drawing, score.lower(wanted, drawing.out_info, knobs).compile()]

    def memory_bytes(self, cell: Cell, size: int) -> int:
        """XLA's account of what a batch of `size` needs on each device."""
        reports = [stage.memory_analysis() for stage in self.compiled(cell, size)]
        return max(
            r.temp_size_in_bytes + r.argument_size_in_bytes + r.output_size_in_bytes
            for r in reports
        )

    def _run_in_batches(self, cell: Cell, job: Job, size: int) -> Scores:
        draw, score = self._stages(cell)
        finished: list[Scores] = []
        running: collections.deque[tuple[Any, int]] = collections.deque()

        def finish() -> None:
            scores, count = running.popleft()
            places = self._places(size)[:count]
            finished.append({name: x[places] for name, x in jax.device_get(scores).items()})

        for start in range(0, len(job.indices), size):
            part = job.part(slice(start, start + size))
            wanted, order, knobs = self._inputs(cell, part, size)
            running.append((score(wanted, draw(wanted, order), knobs), len(part.indices)))
            # One batch runs while the host prepares the next.
            if len(running) > 1:
                finish()
        finish()
        return join(finished)

    def _stages(self, cell: Cell) -> list[Any]:
        return [
            batched(stage, self._mesh, self.vectorizes(cell)) for stage in (cell.draw, cell.score)
        ]

    def _places(self, size: int) -> np.ndarray:
        """Deal realizations to the devices in turn, so that a short batch is shared evenly."""
        return np.arange(size).reshape(len(self.devices), -1).T.ravel()

    def _inputs(self, cell: Cell, job: Job, size: int) -> Any:
        dealt = np.argsort(self._places(size))
        source = np.minimum(dealt, len(job.indices) - 1)
        items = (orders(cell.scene, job.stream, np.array(job.indices)), cell.knobs(job.settings))
        padded = (dealt < len(job.indices), *jax.tree.map(lambda x: x[source], items))
        return jax.device_put(padded, NamedSharding(self._mesh, PartitionSpec(AXIS)))

    def _first_size(self, cell: Cell) -> int:
        config, count = cell.config, len(self.devices)
        if config.batch_size != "auto":
            return -(-config.batch_size // count)
        if not self.vectorizes(cell):
            system = config.system
            block = system.num_aps * system.num_antennas * system.slots * 8
            return max(1, min(_LOOPED_BATCH, _LOOPED_BYTES // block))
        probe = 4
        each = self.memory_bytes(cell, probe * count) / probe
        fitting = int(_MEMORY_SHARE * device_memory(self.devices[0]) / each)
        return max(1, min(fitting, _MOST_VECTORIZED, -(-config.realizations // count)))

    @staticmethod
    def _shape_key(cell: Cell) -> tuple[Any, ...]:
        system = cell.config.system
        sizes = (system.num_aps, system.num_users, system.pilot_slots, cell.config.batch_size)
        return (cell.draw, cell.score, *sizes)


def device_memory(device: Any) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", _MEMORY_IF_UNKNOWN))


def _is_out_of_memory(message: str) -> bool:
    return "RESOURCE_EXHAUSTED" in message or "out of memory" in message.lower()
