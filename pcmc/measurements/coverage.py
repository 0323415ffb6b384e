"""A map of where a user's decisions are free of errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcmc.config.declaration import Setting, key
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.intervals import binomial_bound
from pcmc.errors import InputError
from pcmc.measurements.decisions import USER_ERRORS, reveals_only_decisions
from pcmc.methods.contract import Method
from pcmc.plan.demands import Report
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Finisher, Measurement, Point, Simulation, Summary
from pcmc.plan.tasks import RunTasks

_CELLS_A_SIDE = 14


class CellCounts:
    """Trials and errors in each square cell of the area."""

    def __init__(self, corner: np.ndarray, cell_m: float) -> None:
        self.corner, self.cell_m = corner, cell_m
        self.trials, self.errors = np.zeros((2, _CELLS_A_SIDE, _CELLS_A_SIDE), int)

    def add(self, scores: Scores, start: int) -> None:
        places = ((scores["user_positions"] - self.corner) // self.cell_m).astype(int)
        x, y = np.clip(places, 0, _CELLS_A_SIDE - 1).transpose(2, 0, 1)
        # Users of one block are not independent, so only the first in a cell counts.
        cells = (np.arange(len(x))[:, None] * _CELLS_A_SIDE + x) * _CELLS_A_SIDE + y
        first = np.unique(cells, return_index=True)[1]
        where = (x.ravel()[first], y.ravel()[first])
        np.add.at(self.trials, where, 1)
        np.add.at(self.errors, where, scores[USER_ERRORS].ravel()[first] > 0)


@dataclass(frozen=True, eq=False)
class Coverage(Measurement):
    """How often a user in each part of the area has an error, on one layout of APs."""

    scene: Scene

    settings = (
        Setting(
            "scores.coverage",
            bool,
            key(False, "a map of where users' decisions are free of errors"),
        ),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        config = point.config
        if not config.value("scores.coverage"):
            return None
        if not (config.layout.redraw_users and config.layout.count == 1 and config.scores.symbols):
            raise InputError(
                "scores.coverage needs layout.redraw_users=true, layout.count=1 and "
                "scores.symbols=true; start from +experiment=coverage"
            )
        if not reveals_only_decisions(method):
            raise InputError(
                f"scores.coverage maps the errors of decisions, and {method.setup.name} reveals "
                "more than those; use methods=[decision_feedback]"
            )
        return cls(point.scene)

    def learn(self, summary: Summary, run: RunTasks) -> Finisher:
        return _with_positions

    def tally(self) -> CellCounts:
        layout = self.scene.layout
        width = layout.size_m * (2 if layout.area == "hexagon" else 1)
        return CellCounts(self.scene.files.centre - width / 2, width / _CELLS_A_SIDE)

    def report(self, summary: Summary) -> Report:
        counts = summary.tallies[self]
        limits = binomial_bound(counts.errors, counts.trials)
        rows = [
            {
                "x_m": float(counts.corner[0] + (x + 0.5) * counts.cell_m),
                "y_m": float(counts.corner[1] + (y + 0.5) * counts.cell_m),
                "cell_m": counts.cell_m,
                "trials": int(trials),
                "errors": int(counts.errors[x, y]),
                "error_share_hi": float(limits[x, y]),
            }
            for (x, y), trials in np.ndenumerate(counts.trials)
            if trials
        ]
        return Report({}, tables={"coverage": rows})


def _with_positions(simulation: Simulation, indices: Sequence[int], scores: Scores) -> Scores:
    return scores | {"user_positions": simulation.scene.layouts(np.array(indices)).user_positions}
