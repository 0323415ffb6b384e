"""Help a method search for its parameters, on realizations that are never scored."""

import json
from collections.abc import Callable

import numpy as np

from pcmc.core.numerics import program_cache
from pcmc.core.realization.kernel import Inputs, Kernel
from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import Batch, Runner, refuse_non_finite
from pcmc.methods.contract import Parameters
from pcmc.plan.simulation import Simulation

# (share of the candidates, fresh realizations) in each heat. At most 2,100 rounds at K=5, where
# 500 scored realizations take at least 2,500. It is fixed, so more realizations keep the choice.
_HEATS = ((1.0, 1), (0.2, 3), (0.06, 8))
_RACED = sum(count for _, count in _HEATS)
_FINAL = range(_RACED, _RACED + 64)


def tune(runner: Runner, simulation: Simulation) -> Parameters:
    """The method's parameters. A built-in method's are kept with the compiled programs."""
    is_built_in = program_cache.label_of(simulation.method.kernel()) is not None
    name = f"tuning on {runner.devices[0].device_kind}: {simulation.identity.key}"
    if is_built_in and (stored := program_cache.read_entry(name)):
        return Parameters.from_json(json.loads(stored))
    parameters = simulation.method.parameters(Tuner(simulation, runner))
    program_cache.write_entry(name, json.dumps(parameters).encode())
    return parameters


class Tuner:
    """Compares parameters by the simulation's loss."""

    def __init__(self, simulation: Simulation, runner: Runner) -> None:
        self._simulation, self._runner = simulation, runner

    def race(self, candidates: list[Parameters]) -> Parameters:
        """All candidates see the same draws, so a few realizations rank them well."""
        totals, entered, used = np.zeros(len(candidates)), len(candidates), 0
        for share, count in _HEATS if entered > 1 else ():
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
        batch = Batch(Stream.TUNING, [*indices] * len(candidates), each)
        loss = self._simulation.loss
        errors = self._runner.run(self._simulation, batch)[loss]
        refuse_non_finite({f"{loss} while tuning": errors}, self._simulation, batch.indices)
        return errors.astype(float).reshape(len(candidates), -1).sum(1)
