"""Gather a simulation's scores, and decide when it has enough."""

from pcmc.methods.base import Parameters
from pcmc.plan.simulation import (
    CHANNEL_ENERGY,
    ERROR_ENERGY,
    WATCHED_ERRORS,
    Scores,
    Simulation,
    join,
)
from pcmc.results.intervals import Interval
from pcmc.results.statistics import RunningMean, RunningShare, ratio_interval

BLOCK_ERRORS = "block_error_private"
_BOTH_ENERGIES = "both_energies"


class Summary:
    def __init__(self, simulation: Simulation, parameters: Parameters) -> None:
        self.simulation, self.parameters = simulation, parameters
        self.count = 0
        self.stopped_by: str | None = None
        self.means: dict[str, RunningMean] = {}
        self._positions: list[Scores] = []

    @property
    def next_check(self) -> int:
        """Checks fall on fixed counts, so where a run stops does not depend on its batches."""
        most, stop = self.simulation.realizations, self.simulation.stop
        if stop.relative_width is None and stop.symbol_errors is None:
            return most
        return min(most, (self.count // stop.check_every + 1) * stop.check_every)

    @property
    def symbols_per_block(self) -> int:
        sizes = self.simulation.scene.sizes
        return sizes.users * sizes.data_slots

    @property
    def watched_errors(self) -> RunningMean:
        """Whether any private symbol was wrong, in all the blocks that an attacker watches."""
        return self.means[WATCHED_ERRORS]

    def ratio_of_means(self) -> Interval | None:
        """None if some realizations were stored by a release that did not keep the energies."""
        parts = [self.means.get(name) for name in (ERROR_ENERGY, CHANNEL_ENERGY, _BOTH_ENERGIES)]
        whole = [part for part in parts if part and part.count == self.count]
        return ratio_interval(*whole) if whole else None

    def add(self, scores: Scores) -> None:
        """Take the next realizations, up to the point of stopping."""
        scene = self.simulation.scene
        layouts, run = scene.layout.count, scene.sources.subcarriers
        while self.stopped_by is None and len(scores["nmse"]):
            check = self.next_check
            taken = {name: x[: check - self.count] for name, x in scores.items()}
            scores = {name: x[check - self.count :] for name, x in scores.items()}
            if "ser_private" in taken:
                taken[BLOCK_ERRORS] = taken["ser_private"] > 0
                taken[WATCHED_ERRORS] = taken.get(WATCHED_ERRORS, taken["ser_private"]) > 0
            if ERROR_ENERGY in taken:
                taken[_BOTH_ENERGIES] = taken[ERROR_ENERGY].astype(float) + taken[CHANNEL_ENERGY]
            for name, values in taken.items():
                if values.ndim == 1:
                    kind = (
                        RunningShare
                        if name in ("ser", "ser_private", BLOCK_ERRORS)
                        else RunningMean
                    )
                    self.means.setdefault(name, kind(layouts, run)).add(values)
            if "position_true" in taken:
                self._positions.append({n: x for n, x in taken.items() if x.ndim > 1})
            self.count += len(taken["nmse"])
            if self.count == check:
                self.stopped_by = self._reason_to_stop()

    def positions(self) -> Scores:
        """The true ones, and the attacker's by view."""
        return {name.removeprefix("position_"): x for name, x in join(self._positions).items()}

    def _reason_to_stop(self) -> str | None:
        stop, nmse = self.simulation.stop, self.means["nmse"].tail_interval()
        if stop.relative_width and nmse.high - nmse.low <= stop.relative_width * nmse.value:
            return "relative_width"
        errors = round(self.means["ser"].mean * self.count * self.symbols_per_block)
        if stop.symbol_errors and errors >= stop.symbol_errors:
            return "symbol_errors"
        return "realizations" if self.count == self.simulation.realizations else None
