"""The task that scores realizations."""

import functools
from collections.abc import Sequence

from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores
from pcmc.engine.runner import Batch, Runner, refuse_non_finite
from pcmc.methods.contract import Parameters
from pcmc.plan.simulation import Finisher, Simulation
from pcmc.plan.tasks import Reduction, Task


def scoring_task(
    parameters: Parameters,
    stream: Stream,
    count: int,
    finishers: Sequence[Finisher] = (),
    key: str | None = None,
) -> Task:
    """The scores of the first `count` realizations of a stream. All of them are finite."""
    function = functools.partial(_score, parameters, stream, tuple(finishers))
    return Task(function, Reduction.KEEP, range(count), key)


def _score(
    parameters: Parameters,
    stream: Stream,
    finishers: tuple[Finisher, ...],
    runner: Runner,
    simulation: Simulation,
    indices: Sequence[int],
) -> Scores:
    scores = runner.run(simulation, Batch.of(stream, indices, parameters))
    refuse_non_finite(scores, simulation, indices)
    for finish in finishers:
        scores = finish(simulation, indices, scores)
        refuse_non_finite(scores, simulation, indices)
    return scores
