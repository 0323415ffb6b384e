"""A simulation: one method at one point of a sweep."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

from pcmc.config.schema import Stop
from pcmc.methods.contract import Method
from pcmc.plan.identity import Identity
from pcmc.plan.measurement import Measurement
from pcmc.plan.scene import Scene

Kind = TypeVar("Kind", bound=Measurement)


class Batching(NamedTuple):
    size: int | Literal["auto"]
    vectorize: bool | Literal["auto"]


@dataclass(frozen=True, eq=False)
class Simulation:
    method: Method
    scene: Scene
    measurements: tuple[Measurement, ...]
    # The swept key and its value here, or None without a sweep.
    axis: str | None
    value: float | None
    value_label: str
    grid: dict[str, Any]
    identity: Identity
    realizations: int
    stop: Stop
    detects_symbols: bool
    batching: Batching

    @property
    def name(self) -> str:
        return self.method.setup.name

    def measurement(self, kind: type[Kind]) -> Kind | None:
        """Its measurement of that kind, if it has one."""
        return next((each for each in self.measurements if type(each) is kind), None)

    @property
    def loss(self) -> str:
        """The score that a tuner lowers."""
        return next(each.loss for each in self.measurements if each.loss)

    @property
    def simulates_payload(self) -> bool:
        return (
            self.detects_symbols
            or self.method.traits.basis == "payload"
            or self.scene.needs_whole_blocks
            or any(each.needs_payload for each in self.measurements)
        )

    @property
    def may_stop_early(self) -> bool:
        return self.stop.relative_width is not None or self.stop.symbol_errors is not None

    def next_check(self, count: int) -> int:
        """Checks fall on fixed counts, so where a run stops does not depend on its batches."""
        if not self.may_stop_early:
            return self.realizations
        return min(self.realizations, (count // self.stop.check_every + 1) * self.stop.check_every)

    @property
    def label(self) -> str:
        where = [f"{self.axis}={self.value_label}"] if self.axis else []
        if self.grid:
            where.append(self.grid_label)
        return f"{self.name} at {', '.join(where)}" if where else self.name

    @property
    def grid_label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.grid.items())

    @property
    def place(self) -> dict[str, Any]:
        """The columns that say which simulation a row is of."""
        swept = {"method": self.name, "sweep_axis": self.axis, "sweep_value": self.value}
        return swept | ({"grid": self.grid_label} | self.grid if self.grid else {})
