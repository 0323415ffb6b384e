"""Gather a simulation's scores, and decide when it has enough."""

from typing import Any

from pcmc.core.realization.scoring import Scores, count_of
from pcmc.core.statistics.running import RunningMean
from pcmc.methods.contract import Parameters
from pcmc.plan.measurement import Measurement, Report
from pcmc.plan.simulation import Simulation


class Summary:
    """What is known of one simulation so far."""

    def __init__(self, simulation: Simulation, parameters: Parameters) -> None:
        self.simulation, self.parameters = simulation, parameters
        self.count = 0
        self.stopped_by: str | None = None
        # Of every score that is one number for each realization.
        self.means: dict[str, RunningMean] = {}
        self.tallies: dict[Measurement, Any] = {
            each: each.tally() for each in simulation.measurements
        }
        self.computed: dict[Measurement, Any] = {}
        self._reports: list[Report] | None = None

    def reports(self) -> list[Report]:
        """Each measurement's report. Ask only once the summary has stopped growing."""
        if self._reports is None:
            self._reports = [each.report(self) for each in self.simulation.measurements]
        return self._reports

    def add(self, scores: Scores) -> None:
        """Take the next realizations, up to the point of stopping."""
        scene = self.simulation.scene
        while self.stopped_by is None and count_of(scores):
            check = self.simulation.next_check(self.count)
            taken = {name: x[: check - self.count] for name, x in scores.items()}
            scores = {name: x[check - self.count :] for name, x in scores.items()}
            for name, values in taken.items():
                if values.ndim == 1:
                    if name not in self.means:
                        self.means[name] = RunningMean(scene.layout.count, scene.files.subcarriers)
                    self.means[name].add(values)
            for tally in filter(None, self.tallies.values()):
                tally.add(taken, self.count)
            self.count += count_of(taken)
            if self.count == check:
                self.stopped_by = self._reason_to_stop()

    def _reason_to_stop(self) -> str | None:
        for measurement in self.simulation.measurements:
            if reason := measurement.reason_to_stop(self):
                return reason
        return "realizations" if self.count == self.simulation.realizations else None
