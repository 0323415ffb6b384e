"""Help a method search for its parameters, on realizations that are never scored."""

import json
from collections.abc import Callable, Sequence

import numpy as np

from pcmc.core.numerics import program_cache
from pcmc.core.realization.kernel import Inputs, Kernel
from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import Runner, ScoringRequest, refuse_non_finite
from pcmc.methods.contract import Parameters
from pcmc.plan.simulation import LOSS, Simulation

# For each round of the search: the share of the candidates that are still in it, and how many
# fresh realizations they are scored on. It costs less than 500 scored realizations, and is
# fixed, so that more realizations keep the choice.
_ROUNDS = ((1.0, 1), (0.2, 3), (0.06, 8))
_SEARCHED = sum(count for _, count in _ROUNDS)
_FINAL = range(_SEARCHED, _SEARCHED + 64)


def tune(runner: Runner, simulation: Simulation, indices: Sequence[int] = ()) -> Parameters:
    """The method's parameters. A built-in method's are kept with the compiled programs."""
    is_built_in = program_cache.label_of(simulation.method.kernel()) is not None
    name = f"tuning on {runner.devices[0].device_kind}: {simulation.identity.key}"
    if is_built_in and (stored := program_cache.read_entry(name)):
        return Parameters.from_json(json.loads(stored))
    parameters = simulation.method.parameters(BatchTuner(simulation, runner))
    program_cache.write_entry(name, json.dumps(parameters).encode())
    return parameters


class BatchTuner:
    """Compares parameters by the simulation's loss."""

    def __init__(self, simulation: Simulation, runner: Runner) -> None:
        self._simulation, self._runner = simulation, runner

    def best_of(self, candidates: list[Parameters]) -> Parameters:
        """All candidates see the same draws, so a few realizations rank them well."""
        totals, entered, used = np.zeros(len(candidates)), len(candidates), 0
        for share, count in _ROUNDS if entered > 1 else ():
            kept = np.argsort(totals, kind="stable")[: max(round(share * entered), 2)]
            candidates = [candidates[index] for index in kept]
            totals = totals[kept] + self._total_loss(candidates, range(used, used + count))
            used += count
        return candidates[totals.argmin()]

    def descend(
        self,
        kernel: Kernel,
        inputs: Inputs,
        apply: Callable[[Inputs, Inputs], Inputs],
        start: Inputs,
        steps: int,
    ) -> Inputs:
        from pcmc.engine.descent import descend  # Optax is slow to import.

        return descend(self._simulation, kernel, inputs, apply, start, steps, _FINAL.stop)

    def better(self, first: Parameters, second: Parameters) -> Parameters:
        return (first, second)[self._total_loss([first, second], _FINAL).argmin()]

    def _total_loss(self, candidates: list[Parameters], indices: range) -> np.ndarray:
        each = [candidate for candidate in candidates for _ in indices]
        batch = ScoringRequest(Stream.TUNING, [*indices] * len(candidates), each)
        errors = self._runner.run(self._simulation, batch)[LOSS]
        refuse_non_finite({f"{LOSS} while tuning": errors}, self._simulation, batch.indices)
        return errors.astype(float).reshape(len(candidates), -1).sum(1)
