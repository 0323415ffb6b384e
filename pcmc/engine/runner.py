"""Run realizations on this process's devices, in batches that fit their memory."""

import collections
import contextlib
import functools
import operator
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.core.numerics.host import at_precision, callback_errors
from pcmc.core.numerics.platforms import Branches
from pcmc.core.realization.drawing import Environment, Item
from pcmc.core.realization.kernel import Inputs
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import (
    FAULTS,
    ScoreManyBlocks,
    Scores,
    blocks_per_realization,
    split_pending,
)
from pcmc.engine import sizing
from pcmc.engine.batching import BatchStyle, DeviceBatch, Terms, sharding
from pcmc.engine.compilation import Workload
from pcmc.engine.sizing import BatchShape
from pcmc.engine.stages import environment_of, items_of, program_key, stages
from pcmc.errors import InputError
from pcmc.methods.contract import Parameters, kernel_inputs
from pcmc.plan.simulation import LOSS, Simulation

# Tuning scores 24 to 50 realizations at a time. From a batch of 1,024 on, the padding would cost
# more than compiling for a smaller one.
_TUNING_BATCH, _TUNED_APART_FROM = 32, 1024

# Starts one batch. It gets, for each place of the padded batch, the row of the work that stands
# there; and what all rows share. It returns each device's sums, and each place's results.
Launch = Callable[[DeviceBatch, np.ndarray, Any], tuple[Scores, Any]]


class ScoringRequest(NamedTuple):
    """Realizations to score, with one set of parameters for all or one for each."""

    stream: Stream
    indices: Sequence[int]
    parameters: Sequence[Parameters]

    @classmethod
    def of(cls, stream: Stream, indices: Sequence[int], parameters: Parameters) -> "ScoringRequest":
        return cls(stream, indices, [parameters])


class Work(NamedTuple):
    """Rows to compute, in as many batches as it takes."""

    # Work of one key has one shape of batch.
    key: Hashable
    rows: int
    launch: Launch
    # What is the same for all rows. It is sent to the devices once.
    shared: Any
    largest_batch: int | None = None


class Runner:
    """This process's devices, and the shape of batch that each kind of work runs in."""

    def __init__(
        self,
        devices: list[Any],
        tell: Callable[[str], None],
        planned: Sequence[Simulation] = (),
        branches: Branches | None = None,
    ) -> None:
        """Kernels are optimised as far as the `planned` work repays.

        They take the `branches` that were written for these devices, unless others are named.
        """
        self.devices = devices
        self._branches: Branches = "cpu" if devices[0].platform == "cpu" else "accelerator"
        self._branches = branches or self._branches
        self._workload = Workload(planned)
        self._tell = tell
        self._tracing = threading.Lock()
        self._shapes: dict[Hashable, BatchShape] = {}
        self._environment = functools.lru_cache(maxsize=4)(self._send_environment)

    def run(self, simulation: Simulation, request: ScoringRequest) -> Scores:
        """Each realization's scores."""
        work = self._scoring(simulation, request, self.batch_shape(simulation))
        return _without_faults(
            self._run_shrinking(simulation, work)[1], simulation, request.indices
        )

    def total(
        self, simulation: Simulation, terms: Terms, shared: Any, indices: Sequence[int], most: int
    ) -> tuple[Scores, Scores]:
        """The sum of the terms over realizations of one layout, and any scores that came with them.

        No call for this layout has more than `most` realizations.
        """
        scene, numbers = simulation.scene, _as_array(indices)

        def launch(batch: DeviceBatch, rows: np.ndarray, shared: Any) -> tuple[Scores, Any]:
            items = batch.split(items_of(scene, Stream.SCORED, numbers[rows]))
            return batch.total(terms, self._workload.level(terms, simulation), items, shared)

        work = Work((terms, scene.sizes, simulation.batching), len(indices), launch, shared)
        if work.key not in self._shapes:
            self._shapes[work.key] = sizing.summing_shape(
                simulation,
                self.devices,
                vectorize=self.vectorizes(simulation),
                count=most,
                account=lambda shape: _bytes_of(self._compile(simulation, work, shape)),
            )
        sums, scores = self._run_shrinking(simulation, work)
        return sums, _without_faults(scores, simulation, indices)

    def apply(self, simulation: Simulation, function: Any, items: Any, shared: Any) -> Any:
        """Each `function(item, shared)`, for a function that costs about as much as scoring."""
        level = self._workload.level(stages(simulation)[1], simulation)

        def launch(batch: DeviceBatch, rows: np.ndarray, shared: Any) -> tuple[Scores, Any]:
            chosen = batch.split(jax.tree.map(operator.itemgetter(rows), items))
            return {}, batch.each(function, level, chosen, shared)

        count, devices = len(jax.tree.leaves(items)[0]), self.batch_shape(simulation).devices
        work = Work((function, simulation.batching), count, launch, shared)
        self._shapes.setdefault(work.key, BatchShape(devices, count).capped(count))
        return self._run_shrinking(simulation, work)[1]

    def vectorizes(self, simulation: Simulation) -> bool:
        choice = simulation.batching.vectorize
        return self.devices[0].platform != "cpu" if choice == "auto" else choice

    def batch_shape(self, simulation: Simulation) -> BatchShape:
        """The shape in which it is scored. Choosing it refuses a simulation that cannot fit."""
        key = program_key(simulation)
        if key not in self._shapes:
            self._shapes[key] = sizing.scoring_shape(
                simulation,
                self.devices,
                vectorize=self.vectorizes(simulation),
                count=simulation.realizations,
                account=lambda shape: self.memory_bytes(simulation, shape),
                tell=self._tell,
            )
        return self._shapes[key]

    def refuse_too_large(self, simulations: Iterable[Simulation]) -> None:
        """Refuse them before any compute. An accelerator's batches shrink as they are compiled."""
        if self.devices[0].platform == "cpu":
            for simulation in simulations:
                self.batch_shape(simulation)

    def min_batch_size(self, simulation: Simulation) -> int:
        """A vectorized batch costs the same however full it is; a looped one can be cut short."""
        shape = self.batch_shape(simulation)
        return shape.size if self.vectorizes(simulation) else shape.devices

    def memory_bytes(self, simulation: Simulation, shape: BatchShape) -> int:
        """XLA's account of what scoring a batch needs on each device."""
        first = ScoringRequest.of(Stream.SCORED, [0], simulation.method.parameters())
        return _bytes_of(self._compile(simulation, self._scoring(simulation, first, shape), shape))

    def compile(self, simulation: Simulation) -> None:
        """Compile the kernels that score it."""
        self.memory_bytes(simulation, self.batch_shape(simulation))

    def _style(self, simulation: Simulation) -> BatchStyle:
        return BatchStyle(self.vectorizes(simulation), self._branches, simulation.batching.autotune)

    def _run_shrinking(self, simulation: Simulation, work: Work) -> tuple[Scores, Any]:
        """The work's sums and results, in ever smaller batches until memory suffices."""
        while True:
            shape = self._shapes[work.key]
            try:
                with callback_errors(simulation.name):
                    return self._in_batches(simulation, work, shape)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if not sizing.is_out_of_memory(error):
                    raise
            smaller = shape.halved(shared_memory=self.devices[0].platform == "cpu")
            if smaller is None:
                raise sizing.too_large(simulation)
            self._shapes[work.key] = smaller
            self._tell(f"out of memory: {simulation.name} continues {smaller}")

    def _in_batches(
        self, simulation: Simulation, work: Work, shape: BatchShape
    ) -> tuple[Scores, Any]:
        """The one loop over batches. Each runs while the host prepares the next."""
        shape = shape.capped(work.largest_batch or shape.size)
        style, shared = self._style(simulation), work.shared
        total: Scores = {}
        results = []
        running: collections.deque[tuple[Scores, Any, int]] = collections.deque()
        try:
            for start in range(0, work.rows, shape.size):
                count = min(shape.size, work.rows - start)
                wanted, rows = shape.deal(count)
                batch = DeviceBatch(self.devices[: shape.devices], style, wanted)
                shared = batch.whole(shared)
                running.append((*work.launch(batch, start + rows, shared), count))
                # Sums may be too large for two batches of them to fit.
                is_last, has_sums = start + count == work.rows, bool(running[-1][0])
                still_running = 0 if is_last or has_sums else 1
                while len(running) > still_running:
                    sums, by_place, filled = running[0]
                    results.append(shape.collect(jax.device_get(by_place), filled))
                    _add_shards(total, sums)
                    running.popleft()
        except Exception:
            _wait_for(running)
            raise
        return total, jax.tree.map(lambda *parts: np.concatenate(parts), *results)

    def _compile(self, simulation: Simulation, work: Work, shape: BatchShape) -> list[Any]:
        """The compiled programs of one batch. Nothing is run."""
        wanted, rows = shape.deal(1)
        devices = self.devices[: shape.devices]
        batch = DeviceBatch(devices, self._style(simulation), wanted, only_traces=True)
        with self._tracing:  # Or two threads could each make a program for the draw.
            work.launch(batch, rows, batch.whole(work.shared))
        # Methods share some programs. One that another thread is compiling is left for last.
        left, compiled = list(batch.traced), []
        while left:
            left.sort(key=lambda program: program.is_compiling)
            compiled.append(left.pop(0).compile())
        return compiled

    def _scoring(self, simulation: Simulation, request: ScoringRequest, shape: BatchShape) -> Work:
        """Draw the layouts if they are not shared, then the blocks, and score them."""
        scene, (draw, score) = simulation.scene, stages(simulation, request.stream)
        drawing, scoring = (self._workload.level(stage, simulation) for stage in (draw, score))

        def launch(batch: DeviceBatch, rows: np.ndarray, environment: Any) -> tuple[Scores, Any]:
            scores, pending = split_pending(score_each(batch, rows, environment))
            if finishing := score.finishing:
                level = self._workload.level(finishing, simulation)
                scores |= batch.together(finishing, level, pending)
            return {}, scores

        def score_each(batch: DeviceBatch, rows: np.ndarray, environment: Any) -> Any:
            items, inputs = batch.split(host_inputs(simulation, request, rows))
            if scene.draws_layouts:
                # A TPU has no double precision.
                with jax.enable_x64(self.devices[0].platform != "tpu"):
                    place, site = scene.placement(scene.precision), scene.site(request.stream)
                    layouts = batch.each(place, drawing, items.index, batch.whole(site))
                items = items._replace(layout=layouts)
            if blocks_per_realization(score) > 1:
                many = ScoreManyBlocks(draw, score)
                return batch.each(many, scoring, (items, inputs), environment)
            blocks = batch.each(draw, drawing, items, environment)
            if (halves := score.halves()) is None:
                return batch.each(score, scoring, (blocks, inputs), None)
            run_method, score_outcome = halves
            outcomes = batch.each(run_method, scoring, (blocks, inputs), None)
            level = self._workload.level(score_outcome, simulation)
            return batch.each(score_outcome, level, (blocks, outcomes), None)

        is_large = self.vectorizes(simulation) and shape.per_device >= _TUNED_APART_FROM
        return Work(
            key=program_key(simulation),
            rows=len(request.indices),
            launch=launch,
            shared=self._environment(simulation, request.stream, shape.devices),
            largest_batch=_TUNING_BATCH if is_large and request.stream != Stream.SCORED else None,
        )

    def _send_environment(self, simulation: Simulation, stream: Stream, count: int) -> Environment:
        environment = environment_of(simulation.scene, simulation.method.setup.privacy, stream)
        return jax.device_put(environment, sharding(self.devices[:count], is_split=False))


def host_inputs(
    simulation: Simulation, request: ScoringRequest, rows: np.ndarray
) -> tuple[Item, Inputs]:
    """All that the host prepares for these rows of a request, which lie close together."""
    first, end = rows.min(), rows.max() + 1
    items = items_of(
        simulation.scene, request.stream, _as_array(request.indices[first:end])[rows - first]
    )
    parameters = (
        request.parameters[first:end] if len(request.parameters) > 1 else request.parameters
    )
    places = {each: place for place, each in enumerate(dict.fromkeys(parameters))}
    chosen = np.resize([places[each] for each in parameters], end - first)[rows - first]
    candidates = [kernel_inputs(simulation.method, each) for each in places]
    table = jax.tree.map(lambda *column: np.stack(column), *candidates)
    return items, jax.tree.map(lambda x: x[chosen], at_precision(table, simulation.scene.precision))


def refuse_non_finite(scores: Scores, simulation: Simulation, indices: Sequence[int]) -> None:
    # The NMSE comes first, since the other scores follow from the estimate.
    for name, values in sorted(scores.items(), key=lambda score: score[0] != LOSS):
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


def _as_array(indices: Sequence[int]) -> np.ndarray:
    if isinstance(indices, range):
        return np.arange(indices.start, indices.stop, indices.step)
    return np.asarray(indices)


def _add_shards(total: Scores, sums: Any) -> None:
    """Add each device's sums in double precision, one at a time, since they may be large."""
    for name, values in sums.items():
        if name not in total:
            total[name] = np.zeros(values.shape[1:], np.result_type(values.dtype, float))
        for shard in values.addressable_shards:
            total[name] += np.asarray(shard.data)[0]


def _wait_for(results: Iterable[Any]) -> None:
    """Wait until every device is done or has failed. A callback that outlives Python aborts it."""
    for array in jax.tree.leaves(list(results)):
        for shard in getattr(array, "addressable_shards", ()):
            with contextlib.suppress(Exception):  # It is raised again where the value is read.
                shard.data.block_until_ready()


def _bytes_of(programs: list[Any]) -> int:
    """The memory of the largest of these compiled programs."""
    accounts = [program.memory_analysis() for program in programs]
    return max(
        x.temp_size_in_bytes + x.argument_size_in_bytes + x.output_size_in_bytes for x in accounts
    )
