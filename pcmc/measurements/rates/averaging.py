"""From a simulation's sums to each user's rate, for either direction."""

import abc
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcmc.errors import InputError
from pcmc.methods.contract import Parameters
from pcmc.numerics.host import on_host
from pcmc.plan.measurement import Job, Measurement, Scores, Sum, Work
from pcmc.plan.placement import at_precision
from pcmc.plan.simulation import Simulation


class UserRates(NamedTuple):
    """`se` and `powers` are (schemes, layouts, users)."""

    se: np.ndarray
    # Over the full uplink power.
    powers: np.ndarray
    # On a lone layout, `se` with each group of realizations left out: (schemes, groups, users).
    left_out: np.ndarray | None


class Solution(NamedTuple):
    """What a layout's means give. `weights` scale its combiners in any second pass."""

    se: np.ndarray
    powers: np.ndarray
    weights: Scores


class RateMeasurement(Measurement, abc.ABC):
    """A measurement of rates that are functions of means over each layout's fading."""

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
    def solver(self, simulation: Simulation, layout: int) -> Callable[[Scores], Solution]:
        """A function of that layout's means, which runs on the host."""

    def upgrade(self, layout: int, sums: Scores) -> Scores:
        """Stored sums in their present form."""
        return sums

    def sum(self, work: Work, count: int) -> UserRates:
        simulation, key = work.simulation, self.sums_key(work.simulation)
        weights: dict[int, Scores] = {}

        def job_for(layout: int, given: Scores) -> Job:
            return functools.partial(_add_up, type(self), layout, work.parameters, given)

        def first_pass() -> Iterator[Sum]:
            return work.sums(key, lambda layout: job_for(layout, {}), count, self.upgrade)

        def both_passes() -> Iterator[Sum]:
            # The weights depend on how many realizations there are.
            second = work.sums(
                f"{key} weighted by {count}", lambda n: job_for(n, weights[n]), count
            )
            for one, other in zip(first_pass(), second, strict=True):
                yield Sum(one.count, one.terms | other.terms)

        def solve(layout: int, total: Sum) -> Solution:
            with on_host():
                solution = solver(layout)(
                    {name: x / total.count for name, x in total.terms.items()}
                )
            if not np.isfinite(solution.se).all():
                raise InputError(
                    f"{simulation.name} gave a non-finite rate, so nothing was averaged; try "
                    "precision=complex128, or check the estimator and the gains"
                )
            return solution

        def by_layout(sums: Iterable[Sum]) -> Iterable[Sum]:
            return sums if simulation.scene.layout.count > 1 else [_total(sums)]

        solver = functools.lru_cache(maxsize=1)(functools.partial(self.solver, simulation))
        sums: Callable[[], Iterator[Sum]] = first_pass
        solutions = []
        for layout, total in enumerate(by_layout(first_pass())):
            solutions.append(solve(layout, total))
            weights[layout] = solutions[-1].weights
        if weights[0]:
            sums, solutions = both_passes, []
            for layout, total in enumerate(by_layout(both_passes())):
                solutions.append(solve(layout, total))
        se = np.stack([each.se for each in solutions], axis=1)
        powers = np.stack([each.powers for each in solutions], axis=1)
        if simulation.scene.layout.count > 1:
            return UserRates(se, powers, None)
        # The groups are read again from the store, since all of them may not fit in memory.
        left_out = [solve(0, _without(total, group)).se for group in sums()]
        return UserRates(se, powers, np.stack(left_out, axis=1))


def _total(sums: Iterable[Sum]) -> Sum:
    count, terms = 0, dict[str, Any]()
    for each in sums:
        count += each.count
        terms = {name: x + terms.get(name, 0) for name, x in each.terms.items()}
    return Sum(count, terms)


def _without(total: Sum, part: Sum) -> Sum:
    terms = {name: x - part.terms[name] for name, x in total.terms.items()}
    return Sum(total.count - part.count, terms)


def _add_up(
    kind: type[RateMeasurement],
    layout: int,
    parameters: Parameters,
    weights: Scores,
    runner: Any,
    simulation: Simulation,
    *,
    indices: Sequence[int],
    most: int,
) -> tuple[Scores, Scores]:
    """The job. It holds no estimator, since each copy that a host gets would be compiled anew."""
    measurement = simulation.measurement(kind)
    assert measurement is not None
    weights = at_precision(weights, simulation.scene.precision)
    terms, shared = measurement.summand(simulation, layout, parameters, weights)
    return runner.total(simulation, terms, shared, indices, most)
