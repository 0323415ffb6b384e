"""Run realizations on this process's devices, in batches that fit their memory."""

import collections
import contextlib
import functools
import operator
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pcmc.core.numerics.callbacks import callback_errors
from pcmc.core.numerics.host import at_precision
from pcmc.core.numerics.program_cache import Program
from pcmc.core.realization.drawing import Environment, Item
from pcmc.core.realization.kernel import Inputs
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import (
    FAULTS,
    ScoreManyBlocks,
    Scores,
    blocks_per_realization,
    join,
)
from pcmc.engine import sizing
from pcmc.engine.batching import AXIS, Target, Terms, batched, summed
from pcmc.engine.compilation import Workload
from pcmc.engine.sizing import BatchLayout
from pcmc.engine.stages import environment_of, items_of, stages
from pcmc.errors import InputError
from pcmc.methods.contract import Parameters, kernel_inputs
from pcmc.plan.simulation import Simulation

# A heat of a race has 24 to 50 realizations, so a whole batch is mostly padding. From the second
# size on, that costs more than compiling for a smaller one.
_TUNING_BATCH, _TUNED_APART_FROM = 32, 1024

# Calls a program, or traces it and gives the shapes of its results.
_Invoke = Callable[..., Any]


class Batch(NamedTuple):
    """Realizations to run, with one set of parameters for all or one for each."""

    stream: Stream
    indices: Sequence[int]
    parameters: Sequence[Parameters]

    @classmethod
    def of(cls, stream: Stream, indices: Sequence[int], parameters: Parameters) -> "Batch":
        return cls(stream, indices, [parameters])

    def part(self, which: slice) -> "Batch":
        parameters = self.parameters[which] if len(self.parameters) > 1 else self.parameters
        return Batch(self.stream, self.indices[which], parameters)


def refuse_non_finite(scores: Scores, simulation: Simulation, indices: Sequence[int]) -> None:
    for name, values in sorted(scores.items(), key=lambda score: score[0] != simulation.loss):
        finite = np.isfinite(values.reshape(len(values), -1)).all(1)
        if not finite.all():
            first = indices[int(finite.argmin())]
            raise InputError(
                f"{simulation.name} gave a non-finite {name} in realization {first}, so nothing "
                "was averaged; try precision=complex128, or check your own code and the gains"
            )


def _without_faults(scores: Scores, simulation: Simulation, indices: Sequence[int]) -> Scores:
    """Refuse blocks in which a plugin broke its contract."""
    if FAULTS in scores:
        stages(simulation)[0].refuse_faults(scores.pop(FAULTS), indices)
    return scores


def host_inputs(
    simulation: Simulation, batch: Batch, layout: BatchLayout
) -> tuple[Any, Item, Inputs]:
    """All that the host prepares for one batch: which places are wanted, and their inputs."""
    wanted, source = layout.deal(len(batch.indices))
    items = items_of(simulation.scene, batch.stream, _as_array(batch.indices)[source])
    places = {each: place for place, each in enumerate(dict.fromkeys(batch.parameters))}
    chosen = np.resize([places[each] for each in batch.parameters], len(batch.indices))[source]
    candidates = [kernel_inputs(simulation.method, each) for each in places]
    table = jax.tree.map(lambda *column: np.stack(column), *candidates)
    inputs = jax.tree.map(lambda x: x[chosen], at_precision(table, simulation.scene.precision))
    return wanted, items, inputs


def _as_array(indices: Sequence[int]) -> np.ndarray:
    if isinstance(indices, range):
        return np.arange(indices.start, indices.stop, indices.step)
    return np.asarray(indices)


class Runner:
    """This process's devices, and the programs that are compiled for them."""

    def __init__(
        self, devices: list[Any], tell: Callable[[str], None], planned: Sequence[Simulation] = ()
    ) -> None:
        """Kernels are optimised as far as the `planned` work repays."""
        self.devices = devices
        self._workload = Workload(planned)
        self._tell = tell
        self._tracing = threading.Lock()
        self._layouts: dict[Any, BatchLayout] = {}
        self._environment = functools.lru_cache(maxsize=4)(self._send_environment)

    def vectorizes(self, simulation: Simulation) -> bool:
        choice = simulation.batching.vectorize
        return self.devices[0].platform != "cpu" if choice == "auto" else choice

    def batch_layout(self, simulation: Simulation) -> BatchLayout:
        """It is chosen on first use, which refuses a simulation that cannot fit."""
        key = program_key(simulation)
        if key not in self._layouts:
            self._layouts[key] = sizing.choose_layout(
                simulation,
                self.devices,
                vectorize=self.vectorizes(simulation),
                count=simulation.realizations,
                account=lambda layout: self.memory_bytes(simulation, layout),
                tell=self._tell,
            )
        return self._layouts[key]

    def refuse_too_large(self, simulations: Iterable[Simulation]) -> None:
        """Before any compute. An accelerator's batches shrink to fit as they are compiled."""
        for simulation in simulations if self.devices[0].platform == "cpu" else ():
            self.batch_layout(simulation)

    def min_batch_size(self, simulation: Simulation) -> int:
        """A vectorized batch costs the same however full it is; a looped one can be cut short."""
        layout = self.batch_layout(simulation)
        return layout.size if self.vectorizes(simulation) else layout.devices

    def run(self, simulation: Simulation, batch: Batch) -> Scores:
        """Each realization's scores."""
        self.batch_layout(simulation)
        run = functools.partial(self._run_in_batches, simulation, batch)
        scores = self._shrinking(simulation, program_key(simulation), run)
        return _without_faults(scores, simulation, batch.indices)

    def total(
        self, simulation: Simulation, terms: Terms, shared: Any, indices: Sequence[int], most: int
    ) -> tuple[Scores, Scores]:
        """The sum of the terms over realizations of one layout, and any scores that came with them.

        No call for this layout has more than `most` realizations.
        """
        key = (terms, simulation.scene.sizes, simulation.batching)

        def arguments(part: Sequence[int], layout: BatchLayout) -> Any:
            wanted, source = layout.deal(len(part))
            items = items_of(simulation.scene, Stream.SCORED, _as_array(part)[source])
            return jax.device_put((wanted, items), self._sharding(layout))

        def account(layout: BatchLayout) -> int:
            program = summed(terms, self._target(terms, simulation, layout))
            everywhere = jax.device_put(shared, self._sharding(layout, split=False))
            return _bytes_of(program.lower(*arguments([0], layout), everywhere).compile())

        def add_up(layout: BatchLayout) -> tuple[Scores, Scores]:
            program = summed(terms, self._target(terms, simulation, layout))
            everywhere = jax.device_put(shared, self._sharding(layout, split=False))
            total: Scores = {}
            kept = []
            for start in range(0, len(indices), layout.size):
                part = indices[start : start + layout.size]
                sums, scores = program(*arguments(part, layout), everywhere)
                _wait_for(sums.values())
                for name, values in sums.items():
                    if name not in total:
                        total[name] = np.zeros(
                            values.shape[1:], np.result_type(values.dtype, float)
                        )
                    for shard in values.addressable_shards:
                        total[name] += np.asarray(shard.data)[0]
                kept.append(layout.collect(jax.device_get(scores), len(part)))
            return total, _without_faults(join(kept), simulation, indices)

        if key not in self._layouts:
            self._layouts[key] = sizing.choose_summing_layout(
                simulation,
                self.devices,
                vectorize=self.vectorizes(simulation),
                count=most,
                account=account,
            )
        return self._shrinking(simulation, key, add_up)

    def apply(self, simulation: Simulation, function: Any, items: Any, shared: Any) -> Any:
        """Each `function(item, shared)` on the host, for a function that costs as its scoring."""
        count, key = len(jax.tree.leaves(items)[0]), (function, simulation.batching)

        def in_batches(layout: BatchLayout) -> Any:
            program = batched(function, self._target(stages(simulation)[1], simulation, layout))
            everywhere, parts = jax.device_put(shared, self._sharding(layout, split=False)), []
            for start in range(0, count, layout.size):
                size = min(layout.size, count - start)
                wanted, source = layout.deal(size)
                given = (wanted, jax.tree.map(operator.itemgetter(start + source), items))
                results = program(*jax.device_put(given, self._sharding(layout)), everywhere)
                _wait_for([results])
                parts.append(layout.collect(jax.device_get(results), size))
            return jax.tree.map(lambda *each: np.concatenate(each), *parts)

        if key not in self._layouts:
            self._layouts[key] = BatchLayout(self.batch_layout(simulation).devices, count).capped(
                count
            )
        return self._shrinking(simulation, key, in_batches)

    def memory_bytes(self, simulation: Simulation, layout: BatchLayout) -> int:
        """XLA's account of what a batch needs on each device."""
        return max(map(_bytes_of, self._compiled(simulation, layout)))

    def compile(self, simulation: Simulation) -> None:
        """Compile the kernels that score it."""
        self._compiled(simulation, self.batch_layout(simulation))

    def _shrinking(
        self, simulation: Simulation, key: Any, run: Callable[[BatchLayout], Any]
    ) -> Any:
        """`run(layout)`, with ever smaller batches until memory suffices."""
        while True:
            try:
                with callback_errors(simulation.name):
                    return run(self._layouts[key])
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if not (isinstance(error, MemoryError) or _is_out_of_memory(str(error))):
                    raise
            smaller = self._layouts[key].halved(shared_memory=self.devices[0].platform == "cpu")
            if smaller is None:
                raise sizing.too_large(simulation)
            self._layouts[key] = smaller
            self._tell(f"out of memory: {simulation.name} continues {smaller}")

    def _run_in_batches(self, simulation: Simulation, batch: Batch, layout: BatchLayout) -> Scores:
        is_large = self.vectorizes(simulation) and layout.per_device >= _TUNED_APART_FROM
        if is_large and batch.stream != Stream.SCORED:
            layout = layout.capped(_TUNING_BATCH)
        finished: list[Scores] = []
        running: collections.deque[tuple[Any, int]] = collections.deque()

        def finish() -> None:
            scores, count = running[0]
            finished.append(layout.collect(jax.device_get(scores), count))
            running.popleft()

        try:
            for start in range(0, len(batch.indices), layout.size):
                part = batch.part(slice(start, start + layout.size))
                scores = self._through_stages(simulation, part, layout, Program.__call__)
                running.append((scores, len(part.indices)))
                # One batch runs while the host prepares the next.
                if len(running) > 1:
                    finish()
            finish()
        except Exception:
            _wait_for(running)
            raise
        return join(finished)

    def _compiled(self, simulation: Simulation, layout: BatchLayout) -> list[Any]:
        programs, split = [], self._sharding(layout)

        def trace_only(program: Program, *arguments: Any) -> Any:
            programs.append(program.lower(*arguments))
            return jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=split),
                programs[-1].out_info,
            )

        batch = Batch.of(Stream.SCORED, [0], simulation.method.parameters())
        with self._tracing:  # Or two threads could each make a program for the draw.
            self._through_stages(simulation, batch, layout, trace_only)
        # Its own stage first, since another thread may be compiling the draw that they share.
        return [program.compile() for program in reversed(programs)]

    def _through_stages(
        self, simulation: Simulation, batch: Batch, layout: BatchLayout, invoke: _Invoke
    ) -> Any:
        """Draw the layouts if they are not shared, then the blocks, and score them."""
        scene, (draw, score) = simulation.scene, stages(simulation, batch.stream)
        prepared = host_inputs(simulation, batch, layout)
        wanted, items, inputs = jax.device_put(prepared, self._sharding(layout))
        environment = self._environment(simulation, batch.stream, layout.devices)
        drawing = self._target(draw, simulation, layout)
        scoring = self._target(score, simulation, layout)
        if scene.draws_layouts:
            # A TPU has no double precision.
            with jax.enable_x64(self.devices[0].platform != "tpu"):
                place = batched(scene.placement(scene.precision), drawing)
                site = jax.device_put(scene.site(batch.stream), self._sharding(layout, split=False))
                items = items._replace(layout=invoke(place, wanted, items.index, site))
        if blocks_per_realization(score) > 1:
            many = batched(ScoreManyBlocks(draw, score), scoring)
            return invoke(many, wanted, (items, inputs), environment)
        blocks = invoke(batched(draw, drawing), wanted, items, environment)
        return invoke(batched(score, scoring), wanted, (blocks, inputs), None)

    def _send_environment(
        self, simulation: Simulation, stream: Stream, devices: int
    ) -> Environment:
        environment = environment_of(simulation.scene, simulation.method.setup.privacy, stream)
        return jax.device_put(environment, self._sharding(BatchLayout(devices, 1), split=False))

    def _target(self, stage: Any, simulation: Simulation, layout: BatchLayout) -> Target:
        level = self._workload.level(stage, simulation)
        return Target(self._sharding(layout).mesh, self.vectorizes(simulation), level)  # type: ignore[arg-type]

    def _sharding(self, layout: BatchLayout, *, split: bool = True) -> NamedSharding:
        mesh = Mesh(np.array(self.devices[: layout.devices]), (AXIS,))
        return NamedSharding(mesh, PartitionSpec(AXIS) if split else PartitionSpec())


def program_key(simulation: Simulation) -> tuple[Any, ...]:
    """Simulations with equal keys share their compiled kernels."""
    scene = simulation.scene
    kind = (scene.is_correlated, scene.draws_layouts)
    return (*stages(simulation), scene.sizes, kind, simulation.batching)


def _wait_for(results: Iterable[Any]) -> None:
    """Until every device is done or has failed. A callback that outlives Python aborts it."""
    for array in jax.tree.leaves(list(results)):
        for shard in getattr(array, "addressable_shards", ()):
            with contextlib.suppress(Exception):  # It is raised again where the value is read.
                shard.data.block_until_ready()


def _bytes_of(compiled: Any) -> int:
    used = compiled.memory_analysis()
    return used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes


def _is_out_of_memory(message: str) -> bool:
    return "RESOURCE_EXHAUSTED" in message or "out of memory" in message.lower()
