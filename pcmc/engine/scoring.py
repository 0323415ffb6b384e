"""The task that scores realizations."""

import functools
from collections.abc import Sequence

from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores
from pcmc.engine.runner import Runner, ScoringRequest, refuse_non_finite
from pcmc.methods.contract import Parameters
from pcmc.plan.simulation import Finisher, Simulation
from pcmc.plan.tasks import Reduction, Task


def scoring_task(
    parameters: Parameters,
    stream: Stream,
    count: int,
    finishers: Sequence[Finisher] = (),
) -> Task:
    """The scores of the first `count` realizations of a stream."""
    function = functools.partial(_score, parameters, stream, tuple(finishers))
    reduction = Reduction.SCORE if stream == Stream.SCORED else Reduction.KEEP
    return Task(function, reduction, range(count))


def _score(
    parameters: Parameters,
    stream: Stream,
    finishers: tuple[Finisher, ...],
    runner: Runner,
    simulation: Simulation,
    indices: Sequence[int],
) -> Scores:
    scores = runner.run(simulation, ScoringRequest.of(stream, indices, parameters))
    for finish in finishers:
        refuse_non_finite(scores, simulation, indices)
        scores = finish(simulation, indices, scores)
    return scores
