"""A simulation: one method at one point of a sweep."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
import numpy as np

from pcmc.config.schema import Attack, Scoring, Stop
from pcmc.methods.base import Inputs, Method, Parameters
from pcmc.plan.drops import Drop, Stream
from pcmc.plan.identity import Identity
from pcmc.plan.rates import Rating
from pcmc.plan.scene import Scene

# By name, with one entry per realization.
Scores: TypeAlias = dict[str, np.ndarray]
# The sum of `ser_private` over all the blocks that an attacker watches.
WATCHED_ERRORS = "watched_errors"
ERROR_ENERGY, CHANNEL_ENERGY = "error_energy", "channel_energy"


def join(parts: list[Scores]) -> Scores:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Batching(NamedTuple):
    size: int | Literal["auto"]
    vectorize: bool | Literal["auto"]


@dataclass(frozen=True)
class Simulation:
    method: Method
    scene: Scene
    # The swept key and its value here, or None without a sweep.
    axis: str | None
    value: float | None
    grid: dict[str, Any]
    identity: Identity
    realizations: int
    stop: Stop
    scores: Scoring
    attack: Attack
    rating: Rating | None
    batching: Batching

    @property
    def name(self) -> str:
        return self.method.name

    @property
    def label(self) -> str:
        where = [f"{self.axis}={self.value:g}"] if self.axis else []
        where += [self.grid_label] * bool(self.grid)
        return self.name + f" at {', '.join(where)}" * bool(where)

    @property
    def grid_label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.grid.items())

    @property
    def place(self) -> dict[str, Any]:
        """The columns that say which simulation a row is of."""
        swept = {"method": self.name, "sweep_axis": self.axis, "sweep_value": self.value}
        return swept | ({"grid": self.grid_label} | self.grid if self.grid else {})

    def drops(self, stream: Stream, indices: np.ndarray) -> Drop:
        """One entry per realization."""
        return self.scene.drops(stream, indices, self.method.setup.privacy)

    def inputs(self, parameters: list[Parameters]) -> Inputs:
        """One entry per realization."""
        distinct = {each: place for place, each in enumerate(dict.fromkeys(parameters))}
        chosen = [distinct[each] for each in parameters]
        table: Any = jax.tree.map(
            lambda *column: np.stack(column)[chosen], *map(self.method.inputs, distinct)
        )
        return self.scene.at_precision(table)
