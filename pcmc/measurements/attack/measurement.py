"""How closely a curious central processor can locate the users."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key, when
from pcmc.config.schema import Config
from pcmc.config.values import Integer, Section
from pcmc.core.attack.area import BLOCKS_AT_ONCE, Area
from pcmc.core.attack.contest import Contest, Trained
from pcmc.core.attack.features import AttackFeatures, OwnFeatures, ScheduleFeatures, split_readings
from pcmc.core.coding.packets import PacketFormat
from pcmc.core.privacy.guarantee import Kind
from pcmc.core.privacy.schedule import Schedule
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores, count_of
from pcmc.core.realization.views import Release
from pcmc.engine.runner import Runner
from pcmc.engine.scoring import scoring_task
from pcmc.errors import InputError
from pcmc.measurements.attack import reporting
from pcmc.measurements.attack.plugins import OwnAttacker, TrainedPlugin, shapes_of_views
from pcmc.measurements.delivery import schedule_of
from pcmc.measurements.packets import packet_format
from pcmc.methods.contract import Method, release_of
from pcmc.plan.demands import CostEstimate, Demands, Report
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Finisher, Measurement, Point, Simulation, Summary
from pcmc.plan.tasks import Reduction, RunTasks, Task
from pcmc.wording import counted

_MOST_APS = 1000
BUILT_IN = ("locator", "neural")
# Further draws, on which the best attacker is chosen: this share of the training, within limits.
_JUDGING_SHARE, _FEWEST_JUDGED, _MOST_JUDGED = 0.25, 25, 200


class AttackSettings(Section):
    """What the attacker has."""

    blocks: Annotated[Integer, Field(ge=1, le=10_000)] = key(
        1, "watched while the users stand still", label="Blocks watched"
    )
    known_users: Annotated[Integer, Field(ge=0)] = key(
        0, "users whose positions it knows", label="Users at known positions"
    )
    knows_switches: bool = key(False, "true gives it every AP's mask")
    schedule: bool = key(
        False, "true also attacks the packets of either feedback, as `delivery` hands them on"
    )
    attackers: Annotated[tuple[str, ...], Field(min_length=1)] = key(
        BUILT_IN, "or plugins; each view reports the best"
    )

    def __str__(self) -> str:
        switches = "known" if self.knows_switches else "unknown"
        known = counted(self.known_users, "known user")
        return f"{counted(self.blocks, 'block')}, {known}, switches {switches}"


@dataclass(frozen=True, eq=False)
class LocationAttack(Measurement):
    """Trains attackers on realizations of their own, and scores them in every view."""

    attack: AttackSettings
    training: int
    users: int
    expects_messages: bool
    release: Release
    own: tuple[OwnAttacker, ...]
    has_declared_broadcast: bool
    # Given if packets on a schedule are attacked too.
    delivery: tuple[PacketFormat, Schedule] | None

    settings = (
        Setting("attack", AttackSettings, key(AttackSettings(), "what the attacker has")),
        Setting("scores.location", bool, key(False, "how closely an attacker locates the users")),
        Setting(
            "scores.attack_training",
            Annotated[Integer, Field(ge=10, le=5000)],
            key(
                200,
                "realizations on which the attackers learn",
                label="Training draws",
                needs=when("scores.location", True),
            ),
        ),
        Setting(
            "trust_table",
            bool,
            key(
                False,
                "with `scores.location`, also write `trust.csv` and its figure",
                affects=Affects.NOTHING,
            ),
        ),
    )

    columns = reporting.COLUMNS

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
        release = release_of(method, method.parameters())
        sent = method.message_sizes(method.parameters())
        is_silent = release.granted is None or (sent is not None and not sent.uplink_numbers)
        training = config.value("scores.attack_training")
        own = _own_attackers(point, method)
        if not (set(attack.attackers) & set(BUILT_IN) or any(each.views for each in own)):
            raise InputError(
                f"no attacker reads any view of {release.method}, since `features` gives None for "
                "all; read one, or add locator to attack.attackers"
            )
        is_claimed = method.guarantee(method.parameters()).kind == Kind.CLAIMED
        broadcasts = is_claimed and sent is not None and sent.downlink_bits > 0
        delivery = _delivery(config) if attack.schedule else None
        if release.granted != "decisions":
            delivery = None
        return cls(attack, training, sizes.users, not is_silent, release, own, broadcasts, delivery)

    @property
    def granted(self) -> str | None:
        """The view that the method's guarantee is for; None if its messages are unknown."""
        return self.release.granted

    @property
    def built_in(self) -> list[str]:
        return [name for name in self.attack.attackers if name in BUILT_IN]

    @property
    def judged(self) -> int:
        if len(self.attack.attackers) == 1:
            return 0
        return int(np.clip(_JUDGING_SHARE * self.training, _FEWEST_JUDGED, _MOST_JUDGED))

    def demands(self) -> Demands:
        reasons = ["the attack has further views"]
        if self.granted == "decisions":
            reasons.append("the attack on the decisions is stronger")
            reasons.append("what one AP is told is attacked too")
        reasons.append("each view now reports the best of several attackers")
        if self.has_declared_broadcast:
            reasons.append("a declared broadcast is attacked too")
        cost = CostEstimate(
            scoring=4 * self.users,
            training_realizations=self.training + self.judged,
            realizations_at_once=BLOCKS_AT_ONCE,
        )
        user_code = {each.section: each.digest for each in self.own}
        return Demands(
            cost,
            needs_payload=False,
            reads=("delivery",) if self.delivery else (),
            user_code=user_code,
            changes={"attack": tuple(reasons)},
        )

    def scorer(self) -> AttackFeatures:
        attack = self.attack
        readers = tuple((x.name, x.attacker.features, view) for x in self.own for view in x.views)
        kind: Callable[..., AttackFeatures] = AttackFeatures
        if self.delivery:
            packets, schedule = self.delivery
            kind = functools.partial(ScheduleFeatures, format=packets, schedule=schedule)
        return kind(
            blocks=attack.blocks,
            known_users=attack.known_users,
            knows_switches=attack.knows_switches,
            expects_messages=self.expects_messages,
            for_built_ins=bool(self.built_in),
            own=OwnFeatures(self.release, readers) if self.own else None,
        )

    def learn(self, summary: Summary, run: RunTasks) -> Finisher:
        count = self.training + self.judged
        (scores,) = run([scoring_task(summary.parameters, Stream.TRAINING, count)])
        train = functools.partial(_train, split_readings(scores)[0])
        (contest,) = run([Task(train, Reduction.ONCE, weight=0)])
        return functools.partial(_locate, contest)

    def tally(self) -> reporting.Positions:
        return reporting.Positions()

    def report(self, summary: Summary) -> Report:
        return reporting.report(
            summary, summary.tallies[self], self.granted, str(self.attack), self.attack.attackers
        )


def _delivery(config: Config) -> tuple[PacketFormat, Schedule]:
    attack, schedule = config.value("attack"), schedule_of(config)
    if not config.value("delivery.watched_s") or not set(attack.attackers) & set(BUILT_IN):
        raise InputError(
            "attack.schedule needs delivery.watched_s, and locator or neural in attack.attackers"
        )
    if attack.blocks <= schedule.delay:
        raise InputError(
            f"in attack.blocks={attack.blocks} blocks hardly a packet falls due; raise it to "
            f"{2 * schedule.delay}, or lower delivery.delay_blocks"
        )
    return packet_format(config), schedule


def _own_attackers(point: Point, method: Method) -> tuple[OwnAttacker, ...]:
    attack, codes = point.config.value("attack"), []
    for name in attack.attackers:
        if attack.attackers.count(name) > 1:
            raise InputError(f"attack.attackers lists {name} twice; list it once")
        if code := point.user_code.plugin(point.config, "attack.attackers", name, BUILT_IN):
            codes.append(code)
    if not codes:
        return ()
    shapes = shapes_of_views(point.scene, method, attack.known_users, attack.knows_switches)
    return tuple(OwnAttacker.of(code, *shapes) for code in codes)


def area_of(scene: Scene, aps: np.ndarray) -> Area:
    layout = scene.layout
    return Area(
        is_hexagon=layout.area == "hexagon",
        size_m=layout.size_m,
        wrap_m=layout.wrap_m,
        ap_height_m=layout.ap_height_m,
        centre=scene.files.centre,
        aps=aps,
    )


def _train(
    readings: Scores, runner: Runner, simulation: Simulation, indices: Sequence[int]
) -> Contest:
    """Train every attacker on the first readings, and rank them on the rest."""
    attack, scene = simulation.measurement(LocationAttack), simulation.scene
    count = count_of(readings)
    assert attack is not None
    layouts = scene.layouts(np.arange(count), Stream.TRAINING)
    area, users = area_of(scene, layouts.ap_positions[0]), layouts.user_positions
    # A trial has fewer draws than a run, and keeps the same share of them for judging.
    split = count * attack.training // (attack.training + attack.judged)
    training = {name: x[:split] for name, x in readings.items()}
    judging = {name: x[split:] for name, x in readings.items()}
    trained: list[Trained] = [
        TrainedPlugin(each, area, training, users[:split], scene.seed) for each in attack.own
    ]
    if attack.built_in:
        from pcmc.core.attack.search import GridSearch  # Optax is slow to import.

        search = GridSearch(
            attack.built_in,
            area,
            attack.granted,
            training,
            users[:split],
            scene.seed,
            attack.attack.known_users,
            with_angles=scene.shapes().correlation is not None
            or bool(scene.stages.functions.fading),
        )
        trained.insert(0, search)
    return Contest(trained, area, judging, users[split:])


def _locate(
    contest: Contest, simulation: Simulation, indices: Sequence[int], scores: Scores
) -> Scores:
    readings, others = split_readings(scores)
    users = simulation.scene.layouts(np.array(indices)).user_positions
    return others | contest.locate(readings, users)
