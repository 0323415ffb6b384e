"""The sums over each layout from which a simulation's rates follow, in either direction."""

import abc
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from pcmc.core.numerics.host import at_precision, on_host
from pcmc.core.numerics.program_cache import program_of
from pcmc.core.rates.jackknife import Jackknife, Solution, UserRates, jackknife, user_rates
from pcmc.core.rates.rated_slots import InEachSlot, RatedSlots
from pcmc.core.realization.keys import MOST_BLOCKS_ON_A_DRAWING
from pcmc.core.realization.scoring import PartialSum, Scores
from pcmc.engine.runner import Runner
from pcmc.errors import InputError
from pcmc.measurements.rates.plugins import OwnCombiners
from pcmc.measurements.rates.serving import ServingClusters
from pcmc.methods.contract import Parameters
from pcmc.plan.simulation import Measurement, Simulation, Summary
from pcmc.plan.tasks import Reduction, RunTasks, Task

# A lone layout's realizations are dealt into this many groups, for the jackknife.
GROUPS = 8
_TOO_FEW = "too few realizations were scored for sums; raise stop.check_every"


class RateMeasurement(Measurement, abc.ABC):
    """A measurement of rates that are functions of means over each layout's fading."""

    serving: ServingClusters
    own: OwnCombiners
    # None if all data slots have one rate.
    rated: RatedSlots | None

    @property
    @abc.abstractmethod
    def is_exact(self) -> bool:
        """Whether all its rates are in closed form."""

    @abc.abstractmethod
    def sums_key(self, simulation: Simulation) -> str:
        """What identifies its stored sums."""

    @abc.abstractmethod
    def summand(
        self, simulation: Simulation, layout: int, parameters: Parameters, weights: Scores
    ) -> tuple[Any, Any]:
        """The function of one realization whose results are summed, and what it is given."""

    @abc.abstractmethod
    def solver(self, simulation: Simulation, layout: int) -> Callable[[Scores, int], Solution]:
        """A function of that layout's means and their count, which runs on the host."""

    def from_means(
        self, function: Callable[..., Any], means: Mapping[str, Any], *shared: Any
    ) -> Any:
        """`function(means, *shared)` on the host, in each rated slot if those differ."""
        program = program_of(InEachSlot(function) if self.rated else function)
        return jax.device_get(program(means, *shared))

    def block_mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the data slots of what `from_means` gave."""
        return self.rated.mean(values) if self.rated else values

    def compute(self, summary: Summary, run: RunTasks, count: int) -> UserRates:
        """Each user's rate over the first `count` realizations."""
        layouts = LayoutSums(self, summary, run, count).jackknives()
        weights = [each.whole.weights for each in layouts]
        if weights[0]:
            layouts = LayoutSums(self, summary, run, count, weights).jackknives()
        return user_rates(layouts)


class LayoutSums:
    """The sums of a measurement over each layout. With `weights`, a second pass's are added."""

    def __init__(
        self,
        rates: RateMeasurement,
        summary: Summary,
        run: RunTasks,
        realizations: int,
        weights: Sequence[Scores] = (),
    ) -> None:
        self._rates, self._run, self._weights = rates, run, weights
        self._simulation, self._parameters = summary.simulation, summary.parameters
        # Where users are redrawn, each realization is a layout with blocks of its own.
        self._layouts = (
            realizations if rates.serving.blocks else summary.simulation.scene.layout.count
        )
        self._blocks = realizations * rates.serving.blocks_per_realization

    def jackknives(self) -> list[Jackknife]:
        """Each layout's solution. Sums are read twice, since all may not fit in memory at once."""
        if self._layouts == 1:
            total = functools.reduce(PartialSum.plus, self._sums(self._blocks))
            return [jackknife(self._solver(0), total, groups=self._sums(self._blocks))]
        half = self._blocks // (2 * self._layouts) * self._layouts
        if not half:
            raise InputError(_TOO_FEW)
        # Each layout's first half is stored first; the whole then goes on from there.
        for _ in self._sums(half):
            pass
        jackknives = []
        both = zip(self._sums(half), self._sums(self._blocks), strict=True)
        for layout, (first_half, total) in enumerate(both):
            halves = [] if self._rates.is_exact else [first_half, total.without(first_half)]
            jackknives.append(jackknife(self._solver(layout), total, halves))
        return jackknives

    def _sums(self, blocks: int) -> Iterator[PartialSum]:
        """The sum over the first blocks, for each layout or for each group of a lone layout."""
        key = self._rates.sums_key(self._simulation)
        first_pass = self._run(self._tasks(key, blocks, weights=()))
        if not self._weights:
            return first_pass
        # The weights depend on how many realizations there are.
        key += f" weighted by {self._rates.serving.blocks or self._blocks}"
        second_pass = self._run(self._tasks(key, blocks, self._weights))
        return (
            PartialSum(first.count, first.terms | second.terms)
            for first, second in zip(first_pass, second_pass, strict=True)
        )

    def _tasks(self, key: str, blocks: int, weights: Sequence[Scores]) -> Iterator[Task]:
        units = self._indices_by_unit(blocks)
        for unit, indices in enumerate(units):
            layout = unit if self._layouts > 1 else 0
            function = functools.partial(
                _add_up,
                kind=type(self._rates),
                layout=layout,
                parameters=self._parameters,
                # A dry run has the weights of its first layouts only.
                weights=weights[layout % len(weights)] if weights else {},
                most=len(units[0]),
            )
            weight = 1 / self._rates.serving.blocks_per_realization
            yield Task(function, Reduction.SUM, indices, key, unit, weight)

    def _indices_by_unit(self, blocks: int) -> list[Any]:
        if self._rates.serving.blocks:
            starts = (drop * MOST_BLOCKS_ON_A_DRAWING for drop in range(self._layouts))
            return [range(start, start + blocks // self._layouts) for start in starts]
        # A realization's subcarriers stay in one unit.
        subcarriers = self._simulation.scene.files.subcarriers
        realizations = -(-blocks // subcarriers)
        if realizations < max(2, self._layouts):
            raise InputError(_TOO_FEW)
        units = min(self._layouts if self._layouts > 1 else GROUPS, realizations)
        if subcarriers == 1:
            return [range(unit, blocks, units) for unit in range(units)]
        unit_of = np.arange(blocks) // subcarriers % units
        return [np.flatnonzero(unit_of == unit) for unit in range(units)]

    def _solver(self, layout: int) -> Callable[[PartialSum], Solution]:
        with on_host():
            from_means = self._rates.solver(self._simulation, layout)

        def solve(total: PartialSum) -> Solution:
            with on_host():
                solution = from_means(total.means(), total.count)
            if not np.isfinite(solution.se).all():
                raise InputError(
                    f"{self._simulation.name} gave a non-finite rate, so nothing was averaged; try "
                    "precision=complex128, or check the estimator and the gains"
                )
            return solution

        return solve


def _add_up(
    runner: Runner,
    simulation: Simulation,
    indices: Sequence[int],
    *,
    kind: type[RateMeasurement],
    layout: int,
    parameters: Parameters,
    weights: Scores,
    most: int,
) -> tuple[Scores, Scores]:
    measurement = simulation.measurement(kind)
    assert measurement is not None
    weights = at_precision(weights, simulation.scene.precision)
    terms, shared = measurement.summand(simulation, layout, parameters, weights)
    sums, scores = runner.total(simulation, terms, shared, indices, most)
    measurement.own.refuse_non_finite(sums, simulation.name)
    return sums, scores
