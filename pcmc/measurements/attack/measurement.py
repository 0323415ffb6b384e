"""How closely a curious central processor can locate the users."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from pcmc.config.values import Integer, Section, Setting
from pcmc.errors import InputError
from pcmc.measurements.attack import reporting
from pcmc.measurements.attack.area import Area
from pcmc.measurements.attack.features import AttackFeatures, split_readings
from pcmc.measurements.attack.trust import trust_rows
from pcmc.methods.contract import Method
from pcmc.plan.keys import Stream
from pcmc.plan.measurement import (
    ComputeContext,
    CostEstimate,
    Measurement,
    Point,
    Report,
    Run,
    Scores,
    Table,
)
from pcmc.plan.simulation import Simulation
from pcmc.results.summary import Summary
from pcmc.wording import counted

if TYPE_CHECKING:
    from pcmc.report.style import Style

_MOST_APS = 1000


class AttackSettings(Section):
    """What the attacker has."""

    blocks: Annotated[Integer, Field(ge=1, le=10_000)] = 1
    known_users: Annotated[Integer, Field(ge=0)] = 0
    knows_switches: bool = False

    def __str__(self) -> str:
        switches = "known" if self.knows_switches else "unknown"
        known = counted(self.known_users, "known user")
        return f"{counted(self.blocks, 'block')}, {known}, switches {switches}"


@dataclass(frozen=True, eq=False)
class LocationAttack(Measurement):
    """Trains an attacker on realizations of its own, and scores it in every view."""

    attack: AttackSettings
    training: int
    users: int
    # The view that the method is entitled to; None if its messages are unknown.
    granted: str | None
    expects_messages: bool

    settings = (
        Setting("attack", AttackSettings, AttackSettings()),
        Setting("scores.location", bool),
        Setting("scores.attack_training", Annotated[Integer, Field(ge=10, le=5000)]),
        Setting("trust_table", bool, False, changes_results=False),
    )
    reads = ("attack",)
    labels: ClassVar = reporting.LABELS

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        config, sizes = point.config, point.scene.sizes
        attack = config.value("attack")
        if not config.value("scores.location"):
            if attack != AttackSettings() or config.value("trust_table"):
                raise InputError(
                    "the attack keys and trust_table need scores.location=true; "
                    "start from +experiment=location_attack"
                )
            return None
        if not point.scene.has_positions:
            raise InputError(
                "a file of gains or channels has no geometry, so scores.location cannot apply; "
                "drop one of them"
            )
        if not (config.layout.redraw_users and config.layout.count == 1 and sizes.aps <= _MOST_APS):
            raise InputError(
                "scores.location needs layout.redraw_users=true, layout.count=1 and at most "
                f"{_MOST_APS} APs; start from +experiment=location_attack"
            )
        if not config.scores.symbols:
            raise InputError("scores.location needs the payload; set scores.symbols=true")
        if attack.known_users >= sizes.users:
            raise InputError(
                f"attack.known_users={attack.known_users} leaves none of the {sizes.users} "
                f"users to find; set it to {sizes.users - 1} or fewer"
            )
        granted = method.guarantee(method.parameters()).view
        sent = method.message_sizes(method.parameters())
        is_silent = granted is None or (sent is not None and not sent.uplink_numbers)
        training = config.value("scores.attack_training")
        return cls(attack, training, sizes.users, granted, expects_messages=not is_silent)

    def changes(self) -> Mapping[str, tuple[str, ...]]:
        reasons = ["the attack has further views"]
        if self.granted == "decisions":
            reasons.append("the attack on the decisions is stronger")
            reasons.append("what one AP is told is attacked too")
        return {"attack": tuple(reasons)}

    def cost(self) -> CostEstimate:
        return CostEstimate(scoring=4 * self.users, training_realizations=self.training)

    def scorer(self) -> AttackFeatures:
        attack = self.attack
        return AttackFeatures(
            attack.blocks, attack.known_users, attack.knows_switches, self.expects_messages
        )

    def learn(self, work: ComputeContext) -> Callable[[Simulation, range, Scores], Scores]:
        readings = split_readings(work.scores(Stream.TRAINING, self.training))[0]
        (attacker,) = work.map([functools.partial(_train, self, readings)])
        return functools.partial(_locate, attacker)

    def tally(self) -> reporting.Positions:
        return reporting.Positions()

    def report(self, summary: Summary) -> Report:
        wrap = summary.simulation.scene.layout.wrap_m
        return reporting.report(summary.tallies[self], wrap, self.granted, str(self.attack))

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        return reporting.tables(run)

    @classmethod
    def files(cls, run: Run, style: "Style") -> Iterator[tuple[str, Any]]:
        rows = [row for row in run.rows if row.get("location_view")]
        if not rows:
            return
        from pcmc.measurements.attack import figures, trust_figure

        run = run._replace(rows=rows)
        yield from figures.location_figures(run, style)
        if run.record["config"].get("trust_table"):
            table = trust_rows(run)
            yield "trust", table
            if not style.for_paper:
                yield "trust", trust_figure.trust_figure(table, run, style)


def _train(attack: LocationAttack, readings: Scores, runner: Any, simulation: Simulation) -> Any:
    from pcmc.measurements.attack.attacker import Attacker  # Optax is slow to import.

    scene, count = simulation.scene, len(readings["detection"])
    layouts = scene.layouts(np.arange(count), Stream.TRAINING)
    return Attacker(
        area=Area(scene.layout, scene.files.centre, layouts.ap_positions[0]),
        granted=attack.granted,
        readings=readings,
        users=layouts.user_positions,
        seed=scene.seed,
        known_users=attack.attack.known_users,
    )


def _locate(attacker: Any, simulation: Simulation, indices: range, scores: Scores) -> Scores:
    readings, others = split_readings(scores)
    found = attacker.locate(readings, simulation.scene.layouts(np.array(indices)).user_positions)
    return others | {reporting.POSITION + view: points for view, points in found.items()}
