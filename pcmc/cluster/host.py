"""One worker's devices, with the simulations of a run."""

import pickle

from pcmc.engine.devices import describe, jax_options, select_devices
from pcmc.engine.executor import Done, timed
from pcmc.engine.runner import Runner
from pcmc.plan.simulation import Simulation


class Host:
    def __init__(self, simulations: list[Simulation], device: str) -> None:
        self.simulations = simulations
        with jax_options(simulations[0].scene.precision, select_devices(device)[0]):
            self._runner = Runner(select_devices(device), print, simulations)

    def describe(self) -> str:
        return describe(self._runner.devices)

    def run(self, number: int, job: bytes) -> Done:
        simulation = self.simulations[number]
        with jax_options(simulation.scene.precision, self._runner.devices[0]):
            return timed(pickle.loads(job), self._runner, simulation)
