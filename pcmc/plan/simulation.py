"""A simulation, which is one method at one point; its measurements; and its results so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, TypeVar

from pcmc.config.declaration import Setting
from pcmc.config.schema import Config, Stop
from pcmc.core.realization.scoring import Scorer, Scores, count_of
from pcmc.core.statistics.running import RunningMean, RunningShare
from pcmc.methods.contract import Method, Parameters
from pcmc.notices import Notice
from pcmc.plan.columns import Column, Row, Statistic
from pcmc.plan.demands import Demands, Report, Tally
from pcmc.plan.identity import Identity
from pcmc.plan.scene import Scene
from pcmc.plan.tasks import RunTasks
from pcmc.plan.user_code import UserCode

# The score that tuning lowers, and whose interval can end a run.
LOSS = "nmse"
# Given a simulation, some indices and their scores, it returns the scores that are kept.
Finisher: TypeAlias = Callable[["Simulation", Sequence[int], Scores], Scores]
SomeMeasurement = TypeVar("SomeMeasurement", bound="Measurement")


@dataclass(frozen=True, eq=False)
class Point:
    """One point of a sweep, while it is planned."""

    config: Config
    scene: Scene
    user_code: UserCode


class Measurement:
    """One thing that a sweep measures: its settings, its tasks and its columns.

    The simplest one has a `scorer`, whose scores are named as its columns are.
    """

    settings: ClassVar[tuple[Setting, ...]] = ()
    columns: tuple[Column, ...] = ()

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        """The measurement, or None if the config does not ask for it. Refuse bad settings here."""
        return cls()

    def demands(self) -> Demands:
        return Demands()

    def scorer(self) -> Scorer | None:
        """Its part of the task that scores each realization."""
        return None

    def learn(self, summary: "Summary", run: RunTasks) -> Finisher | None:
        """Run any tasks that must come before the scores."""
        return None

    def compute(self, summary: "Summary", run: RunTasks, count: int) -> Any:
        """Run any further tasks, for `count` realizations. `summary.computed` keeps the result."""
        return None

    def tally(self) -> Tally | None:
        """Something that gathers what the columns' running means cannot."""
        return None

    def report(self, summary: "Summary") -> Report:
        """Its cells of the simulation's row, and any further tables."""
        return Report(summary.cells(self.columns))

    @classmethod
    def notices(cls, summaries: Sequence["Summary"]) -> list[Notice]:
        """What to know about the simulations that have this measurement."""
        return []


class Batching(NamedTuple):
    """The keys `batch_size`, `vectorize` and `autotune`."""

    size: int | Literal["auto"]
    vectorize: bool | Literal["auto"]
    autotune: bool | Literal["auto"]


@dataclass(frozen=True, eq=False)
class Simulation:
    """One method at one point of a sweep."""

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

    def measurement(self, kind: type[SomeMeasurement]) -> SomeMeasurement | None:
        """Its measurement of that kind, if it has one."""
        return next((each for each in self.measurements if type(each) is kind), None)

    @property
    def simulates_payload(self) -> bool:
        return (
            self.detects_symbols
            or self.method.traits.basis == "payload"
            or self.method.tracks
            or self.scene.needs_whole_blocks
            or any(each.demands().needs_payload for each in self.measurements if each.scorer())
        )

    @property
    def may_stop_early(self) -> bool:
        return self.stop.has_target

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


class Summary:
    """What is known of one simulation so far."""

    def __init__(self, simulation: Simulation, parameters: Parameters) -> None:
        self.simulation, self.parameters = simulation, parameters
        self.count = 0
        # The key whose target ended it.
        self.stopped_by: str | None = None
        measurements, scene = simulation.measurements, simulation.scene
        self._columns = [x for each in measurements for x in each.columns if x.is_mean]
        self.means: dict[str, RunningMean] = {}
        for column in self._columns:
            running = RunningShare if column.statistic == Statistic.ERROR_RATE else RunningMean
            self.means[column.name] = running(scene.layout.count, scene.files.subcarriers)
        self.tallies: dict[Measurement, Any] = {each: each.tally() for each in measurements}
        self.computed: dict[Measurement, Any] = {}
        self._reports: list[Report] | None = None

    def add(self, scores: Scores) -> None:
        """Take the next realizations, up to the point of stopping."""
        while self.stopped_by is None and count_of(scores):
            check = self.simulation.next_check(self.count)
            taken = {name: x[: check - self.count] for name, x in scores.items()}
            scores = {name: x[check - self.count :] for name, x in scores.items()}
            for column in self._columns:
                values = column.values(taken) if column.values else taken.get(column.name)
                if values is not None:
                    self.means[column.name].add(values)
            for tally in filter(None, self.tallies.values()):
                tally.add(taken, self.count)
            self.count += count_of(taken)
            if self.count == check:
                self.stopped_by = self._reason_to_stop()

    def share(self, name: str) -> RunningShare:
        """The running mean of an error rate."""
        share = self.means[name]
        assert isinstance(share, RunningShare)
        return share

    def cells(self, columns: Sequence[Column]) -> Row:
        """Those of the columns that are means. One that some realizations lack is left empty."""
        row: Row = {}
        for column in columns:
            if column.is_mean:
                mean = self.means[column.name]
                row |= column.cells(mean if mean.count == self.count else None)
        return row

    def reports(self) -> list[Report]:
        """Each measurement's report. Ask only once the summary has stopped growing."""
        if self._reports is None:
            self._reports = [each.report(self) for each in self.simulation.measurements]
        return self._reports

    def _reason_to_stop(self) -> str | None:
        stop, sizes = self.simulation.stop, self.simulation.scene.sizes
        loss = self.means[LOSS].tail_interval()
        if stop.relative_width and loss.high - loss.low <= stop.relative_width * loss.value:
            return "relative_width"
        symbols = sizes.users * sizes.data_slots
        if stop.symbol_errors and self._fewest_errors("ser", symbols) >= stop.symbol_errors:
            return "symbol_errors"
        packets = stop.packet_errors
        if packets and self._fewest_errors("packet_error", sizes.users) >= packets:
            return "packet_errors"
        return "realizations" if self.count == self.simulation.realizations else None

    def _fewest_errors(self, rate: str, in_a_block: int) -> int:
        """In the clear or in the method's own decisions, whichever has fewer so far."""
        shares = [self.means[name] for name in (rate, f"{rate}_private")]
        return round(min(x.mean for x in shares if x.count) * self.count * in_a_block)
