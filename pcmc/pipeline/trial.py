"""Run each of a user's functions on a few blocks, so that a bad one fails before the long part."""

from collections.abc import Callable, Hashable
from typing import Any

from pcmc.core.realization.keys import Stream
from pcmc.engine.executor import Executor
from pcmc.engine.runner import Runner
from pcmc.engine.scoring import scoring_task
from pcmc.engine.stages import stages
from pcmc.plan.simulation import Simulation


def try_user_code(
    simulations: list[Simulation], executor: Executor, options: Callable[[], Any]
) -> None:
    """The run reuses what this compiles. Its first simulation is its own trial."""
    tried: set[Hashable] = set()
    for place, simulation in enumerate(simulations):
        parts = _user_parts(simulation)
        if place and not parts <= tried:
            with options():
                next(executor.map(simulation, [_first_blocks]))
        tried |= parts


def _user_parts(simulation: Simulation) -> set[Hashable]:
    """Each compiled piece of it that holds a user's code."""
    draw, score = stages(simulation)
    parts: list[Any] = [x.scorer() for x in simulation.measurements if x.demands().user_code]
    if simulation.method.traits.code:
        parts.append(score.kernel)
    if simulation.scene.stages.code:
        parts.append(draw.stages)
    return set(parts)


def _first_blocks(runner: Runner, simulation: Simulation) -> None:
    count = min(runner.min_batch_size(simulation), simulation.realizations)
    task = scoring_task(simulation.method.parameters(), Stream.SCORED, count)
    task.function(runner, simulation, task.indices)
