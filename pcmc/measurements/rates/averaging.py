"""From a simulation's sums to each user's rate, for either direction."""

import abc
import collections
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcmc.core.numerics.host import at_precision, on_host
from pcmc.core.realization.scoring import Scores
from pcmc.errors import InputError
from pcmc.measurements.rates.serving import ServingClusters
from pcmc.methods.contract import Parameters
from pcmc.plan.measurement import ComputeContext, Job, Measurement, PartialSum
from pcmc.plan.simulation import Simulation


class UserRates(NamedTuple):
    """`se` and `powers` are (schemes, layouts, users)."""

    se: np.ndarray
    # Over the full uplink power.
    powers: np.ndarray
    # On a lone layout, `se` with each group of realizations left out: (schemes, groups, users).
    jackknife_values: np.ndarray | None
    # What has been taken off `se`; and how much further it may be too high, unseen by any spread.
    bias: np.ndarray
    allowance: np.ndarray


class Solution(NamedTuple):
    """What a layout's means give. `weights` scale its combiners in any second pass."""

    se: np.ndarray
    powers: np.ndarray
    weights: Scores
    # The rates after as many failures as the realizations could well have missed; None if none.
    unlucky: np.ndarray | None = None


class RateMeasurement(Measurement, abc.ABC):
    """A measurement of rates that are functions of means over each layout's fading."""

    serving: ServingClusters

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

    def upgrade(self, layout: int, sums: Scores) -> Scores:
        """Stored sums in their present form."""
        return sums

    def sum(self, work: ComputeContext, count: int) -> UserRates:
        simulation, key = work.simulation, self.sums_key(work.simulation)
        weights: dict[int, Scores] = {}
        layouts, drawings = simulation.scene.layout.count, None
        if self.serving.blocks:
            layouts = drawings = count
            count *= self.serving.blocks

        def job_for(layout: int, given: Scores) -> Job:
            return functools.partial(_add_up, type(self), layout, work.parameters, given)

        def first_pass(first: int) -> Iterator[PartialSum]:
            return work.sums(key, lambda layout: job_for(layout, {}), first, self.upgrade, drawings)

        def both_passes(first: int) -> Iterator[PartialSum]:
            # The weights depend on how many realizations there are.
            second = work.sums(
                f"{key} weighted by {self.serving.blocks or count}",
                lambda n: job_for(n, weights[n]),
                first,
                None,
                drawings,
            )
            for one, other in zip(first_pass(first), second, strict=True):
                yield PartialSum(one.count, one.terms | other.terms)

        def solve(layout: int, total: PartialSum) -> Solution:
            means = {name: x / total.count for name, x in total.terms.items()}
            with on_host():
                solution = solver(layout)(means, total.count)
            if not np.isfinite(solution.se).all():
                raise InputError(
                    f"{simulation.name} gave a non-finite rate, so nothing was averaged; try "
                    "precision=complex128, or check the estimator and the gains"
                )
            return solution

        def on_each_layout(sums: Callable[[int], Iterator[PartialSum]]) -> Iterator[_Jackknife]:
            """Groups are read again from the store, since all of them may not fit in memory."""
            if layouts == 1:
                total = _total(sums(count))
                yield _Jackknife.of(functools.partial(solve, 0), total, sums(count))
                return
            # Each layout's first half is summed first; the whole then goes on from there.
            half = count // (2 * layouts) * layouts
            if not half:
                raise InputError(
                    "too few realizations were scored for sums; raise stop.check_every"
                )
            collections.deque(sums(half), maxlen=0)
            for layout, (first, total) in enumerate(zip(sums(half), sums(count), strict=True)):
                halves = [] if self.is_exact else [first, _without(total, first)]
                yield _Jackknife.of(functools.partial(solve, layout), total, halves)

        solver = functools.lru_cache(maxsize=1)(functools.partial(self.solver, simulation))
        found = list(on_each_layout(first_pass))
        weights |= {layout: each.whole.weights for layout, each in enumerate(found)}
        if weights[0]:
            found = list(on_each_layout(both_passes))
        plain = np.stack([each.whole.se for each in found], axis=1)
        powers = np.stack([each.whole.powers for each in found], axis=1)
        bias = np.minimum(np.stack([each.bias() for each in found], axis=1), plain)
        if layouts > 1:
            # With heavy tails the bias falls so slowly that about as much of it stays.
            return UserRates(plain - bias, powers, None, bias, allowance=bias)
        ((whole, jackknife_values, _),) = found
        allowance = 0 * plain if whole.unlucky is None else plain - whole.unlucky[:, None]
        return UserRates(plain - bias, powers, np.stack(jackknife_values, axis=1), bias, allowance)


class _Jackknife(NamedTuple):
    """A layout's rates; and those without each group of its realizations, with the share left."""

    whole: Solution
    jackknife_values: list[np.ndarray]
    shares: list[float]

    @classmethod
    def of(
        cls,
        solve: Callable[[PartialSum], Solution],
        total: PartialSum,
        groups: Iterable[PartialSum],
    ) -> "_Jackknife":
        jackknife = cls(solve(total), [], [])
        for group in groups:
            jackknife.jackknife_values.append(solve(_without(total, group)).se)
            jackknife.shares.append(1 - group.count / total.count)
        return jackknife

    def bias(self) -> np.ndarray:
        """How much too high the rates are, being no linear function of the sampled means."""
        bias = np.zeros_like(self.whole.se)
        for se, share in zip(self.jackknife_values, self.shares, strict=True):
            bias += share * (se - self.whole.se)
        return bias


def _total(sums: Iterable[PartialSum]) -> PartialSum:
    count, terms = 0, dict[str, Any]()
    for each in sums:
        count += each.count
        terms = {name: x + terms.get(name, 0) for name, x in each.terms.items()}
    return PartialSum(count, terms)


def _without(total: PartialSum, part: PartialSum) -> PartialSum:
    terms = {name: x - part.terms[name] for name, x in total.terms.items()}
    return PartialSum(total.count - part.count, terms)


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
