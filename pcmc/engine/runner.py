"""Run realizations on this process's devices, in batches that fit their memory."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pcmc.engine.batching import AXIS, batched, summed
from pcmc.engine.optimising import Workload
from pcmc.engine.rating import RateTerms, own_to_each, shared_by
from pcmc.engine.realization import stages
from pcmc.engine.sizing import Spread, choose_spread, too_large
from pcmc.errors import InputError
from pcmc.methods.base import Parameters
from pcmc.plan.drops import Stream
from pcmc.plan.simulation import Scores, Simulation, join

# A race of candidates has about this many realizations, so a whole batch would be mostly padding.
_TUNING_BATCH = 64


class Batch(NamedTuple):
    """Realizations to run, each with its parameters."""

    stream: Stream
    indices: list[int]
    parameters: list[Parameters]
    # True asks for the sum of the rates' terms, in place of each realization's scores.
    summed: bool = False

    @classmethod
    def of(cls, stream: Stream, indices: Sequence[int], parameters: Parameters) -> "Batch":
        return cls(stream, list(indices), [parameters] * len(indices))

    def part(self, which: slice) -> "Batch":
        return self._replace(indices=self.indices[which], parameters=self.parameters[which])


def refuse_non_finite(scores: Scores, method: str, indices: Sequence[int]) -> None:
    for name, values in sorted(scores.items(), key=lambda score: score[0] != "nmse"):
        finite = np.isfinite(values.reshape(len(values), -1)).all(1)
        if not finite.all():
            first = indices[int(finite.argmin())]
            raise InputError(
                f"{method} gave a non-finite {name} in realization {first}, so nothing was "
                "averaged; try precision=complex128, or check the estimator and gains"
            )


class Runner:
    def __init__(
        self, devices: list[Any], tell: Callable[[str], None], planned: Sequence[Simulation] = ()
    ) -> None:
        """Kernels are optimised as far as the `planned` work repays."""
        self.devices = devices
        self._workload = Workload(planned)
        self._tell = tell
        self._spreads: dict[tuple[Any, ...], Spread] = {}
        self._claimed: set[tuple[Any, ...]] = set()

    def vectorizes(self, simulation: Simulation) -> bool:
        choice = simulation.batching.vectorize
        return self.devices[0].platform != "cpu" if choice == "auto" else choice

    def spread(self, simulation: Simulation) -> Spread:
        """It is chosen on first use, which refuses a simulation that cannot fit."""
        key = self._shape_key(simulation)
        if key not in self._spreads:
            self._spreads[key] = choose_spread(
                simulation,
                self.devices,
                self.vectorizes(simulation),
                lambda spread: self.memory_bytes(simulation, spread),
                self._tell,
            )
        return self._spreads[key]

    def grain(self, simulation: Simulation) -> int:
        """A vectorized batch costs the same however full it is; a looped one can be cut short."""
        spread = self.spread(simulation)
        return spread.size if self.vectorizes(simulation) else spread.devices

    def run(self, simulation: Simulation, batch: Batch) -> Scores:
        self._claim(simulation)
        while True:
            spread = self.spread(simulation)
            try:
                run = self._sum_in_batches if batch.summed else self._run_in_batches
                is_padded = batch.stream == Stream.TUNING and self.vectorizes(simulation)
                return run(simulation, batch, spread.capped(_TUNING_BATCH) if is_padded else spread)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if not (isinstance(error, MemoryError) or _is_out_of_memory(str(error))):
                    raise
            smaller = spread.halved(shared_memory=self.devices[0].platform == "cpu")
            if smaller is None:
                raise too_large(simulation)
            self._spreads[self._shape_key(simulation)] = smaller
            self._tell(f"out of memory: {simulation.name} continues {smaller}")

    def memory_bytes(self, simulation: Simulation, spread: Spread) -> int:
        """XLA's account of what a batch needs on each device."""
        return max(
            r.temp_size_in_bytes + r.argument_size_in_bytes + r.output_size_in_bytes
            for r in (program.memory_analysis() for program in self._programs(simulation, spread))
        )

    def compile(self, simulation: Simulation) -> None:
        """Unless its kernels are those of a simulation that has begun."""
        if self._claim(simulation):
            self._programs(simulation, self.spread(simulation))

    def _claim(self, simulation: Simulation) -> bool:
        key = self._shape_key(simulation)
        is_new = key not in self._claimed
        self._claimed.add(key)
        return is_new

    def _programs(self, simulation: Simulation, spread: Spread) -> list[Any]:
        batch = Batch.of(Stream.SCORED, [0], simulation.method.default())
        place = self._sharding(spread)
        wanted, drops, inputs = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((spread.size, *x.shape[1:]), x.dtype, sharding=place),
            self._inputs(simulation, batch, Spread(1, 1)),
        )
        draw, score = self._stages(simulation, spread, batch.stream)
        drawing = draw.lower(wanted, drops).compile()
        scoring = score.lower(wanted, drawing.out_info, inputs).compile()
        programs = [drawing, scoring]
        if simulation.rating:
            own = self._own(simulation, batch.indices, spread)
            shared = shared_by(simulation, 0, batch.parameters[0])
            programs.append(self._summing(simulation, spread).lower(*own, shared).compile())
        return programs

    def _sum_in_batches(self, simulation: Simulation, batch: Batch, spread: Spread) -> Scores:
        """The sum has a first axis of length 1, so that hosts' sums can be joined."""
        everywhere = NamedSharding(self._sharding(spread).mesh, PartitionSpec())
        shared = jax.device_put(
            shared_by(simulation, batch.indices[0], batch.parameters[0]), everywhere
        )
        total: Scores = {}
        for start in range(0, len(batch.indices), spread.size):
            own = self._own(simulation, batch.indices[start : start + spread.size], spread)
            for name, x in jax.device_get(self._summing(simulation, spread)(*own, shared)).items():
                total[name] = total.get(name, 0) + x.sum(0, np.result_type(x, float), keepdims=True)
        return total

    def _summing(self, simulation: Simulation, spread: Spread) -> Any:
        mesh = self._sharding(spread).mesh
        terms = RateTerms.of(simulation)
        level = self._workload.level(terms, simulation)
        return summed(terms, mesh, self.vectorizes(simulation), level)

    def _own(self, simulation: Simulation, indices: list[int], spread: Spread) -> Any:
        wanted, source = spread.deal(len(indices))
        own = own_to_each(simulation, np.array(indices)[source])
        return jax.device_put((wanted, own), self._sharding(spread))

    def _run_in_batches(self, simulation: Simulation, batch: Batch, spread: Spread) -> Scores:
        draw, score = self._stages(simulation, spread, batch.stream)
        finished: list[Scores] = []
        running: collections.deque[tuple[Any, int]] = collections.deque()

        def finish() -> None:
            scores, count = running.popleft()
            places = spread.places()[:count]
            finished.append({name: x[places] for name, x in jax.device_get(scores).items()})

        for start in range(0, len(batch.indices), spread.size):
            part = batch.part(slice(start, start + spread.size))
            wanted, drops, inputs = jax.device_put(
                self._inputs(simulation, part, spread), self._sharding(spread)
            )
            running.append((score(wanted, draw(wanted, drops), inputs), len(part.indices)))
            # One batch runs while the host prepares the next.
            if len(running) > 1:
                finish()
        finish()
        return join(finished)

    def _sharding(self, spread: Spread) -> NamedSharding:
        mesh = Mesh(np.array(self.devices[: spread.devices]), (AXIS,))
        return NamedSharding(mesh, PartitionSpec(AXIS))

    def _stages(self, simulation: Simulation, spread: Spread, stream: Stream) -> list[Any]:
        mesh, vectorize = self._sharding(spread).mesh, self.vectorizes(simulation)
        return [
            batched(stage, mesh, vectorize, self._workload.level(stage, simulation))
            for stage in stages(simulation, stream)
        ]

    @staticmethod
    def _inputs(simulation: Simulation, batch: Batch, spread: Spread) -> Any:
        wanted, source = spread.deal(len(batch.indices))
        drops = simulation.drops(batch.stream, np.array(batch.indices))
        items = (drops, simulation.inputs(batch.parameters))
        return (wanted, *jax.tree.map(lambda x: x[source], items))

    @staticmethod
    def _shape_key(simulation: Simulation) -> tuple[Any, ...]:
        return (*stages(simulation), simulation.rating, simulation.scene.sizes, simulation.batching)


def _is_out_of_memory(message: str) -> bool:
    return "RESOURCE_EXHAUSTED" in message or "out of memory" in message.lower()
