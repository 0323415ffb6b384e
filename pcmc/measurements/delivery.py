"""A bound on what the central processor learns from packets that it gets on a fixed schedule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key
from pcmc.config.schema import Config
from pcmc.config.values import Integer, Number, Positive, Section
from pcmc.core.coding.packets import PacketFormat
from pcmc.core.privacy.schedule import Schedule
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.running import RunningMean
from pcmc.errors import InputError
from pcmc.measurements.decisions import USEFUL_BOUND, certified_chance, reveals_only_decisions
from pcmc.measurements.packets import packet_format
from pcmc.methods.contract import Method
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Column
from pcmc.plan.demands import Demands, Report
from pcmc.plan.simulation import Measurement, Point, Summary
from pcmc.wording import counted

BOUND = "delivery_advantage_bound"
ASSUMPTIONS = (
    "It assumes that the box or the servers give every decision only to the APs, so that the "
    "central processor sees the scheduled packets and no acknowledgement; that fading is "
    "independent between blocks; that users scramble each block afresh and send filler when idle; "
    "and that a wrong packet passes an r-bit CRC with chance 2^−r. The method's other assumptions "
    "stay. It is a mean over the drawn positions, with 95% confidence."
)


class DeliverySettings(Section):
    watched_s: Annotated[Positive, Field(le=1e12)] | None = key(
        None,
        "how long the CPU watches; null gives no bound",
        label="Time watched (s)",
        affects=Affects.ROWS,
    )
    block_ms: Annotated[Number, Field(ge=1e-6, le=1e6)] = key(
        1,
        "the time for each block that is sent; each must fade independently",
        label="Block time (ms)",
        affects=Affects.ROWS,
    )
    share: Annotated[Number, Field(ge=0.01, le=0.999)] = key(
        0.9, "ρ, the share of the blocks that bring a new packet", label="Share of new packets"
    )
    delay_blocks: Annotated[Integer, Field(ge=2, le=10**6)] = key(
        30, "D, the blocks after which a packet is due", label="Delay (blocks)"
    )
    places: Annotated[Integer, Field(ge=1, le=10**9)] = key(
        1, "in how many places the users stand, in turn", label="Places", affects=Affects.ROWS
    )


def schedule_of(config: Config) -> Schedule:
    return Schedule(config.value("delivery.share"), config.value("delivery.delay_blocks"))


class FailedBlocks:
    """Counts the blocks in which any user's packet is lost. Without a code, one symbol loses it."""

    def __init__(self, layouts: int, *, has_packets: bool) -> None:
        self.mean = RunningMean(layouts)
        self._errors = "packet_error_private" if has_packets else "ser_private"

    def add(self, scores: Scores, start: int) -> None:
        self.mean.add(scores[self._errors] > 0)


@dataclass(frozen=True, eq=False)
class Delivery(Measurement):
    """The bound rests on the certified chance that a block fails, and needs no score of its own."""

    point: Point
    format: PacketFormat
    # False for a method that reveals more than its decisions.
    applies: bool

    settings = (
        Setting(
            "delivery",
            DeliverySettings,
            key(
                DeliverySettings(),
                "a fixed schedule on which the APs hand packets to the CPU",
                affects=Affects.SOME_SCORES,
            ),
        ),
    )

    columns = (
        Column(
            BOUND,
            "for either feedback: the most that its packets, on the schedule, add to any "
            "attacker's chance. Empty unless the users are drawn many times",
            label="Bound on an attacker's advantage, on a schedule",
            is_logarithmic=True,
            guide="The most that the packets add to any attacker's chance. 1 says nothing.",
        ),
        Column("delivery_failure_bound", "the certified chance that a block fails for any user"),
        Column("delivery_watched_s", "the time that the bound covers"),
        Column(
            "delivery_rate",
            "the data rate that the schedule offers, in bit/s/Hz per user; a link that fails often "
            "carries less",
            label="Offered rate of the schedule (bit/s/Hz per user)",
        ),
        Column("delivery_delay_ms", "its delay", label="Delay of the schedule (ms)"),
        Column("delivery_assumptions", "what the bound covers, costs and assumes"),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        config, delivery = point.config, point.config.value("delivery")
        if delivery.watched_s is None:
            if delivery != DeliverySettings():
                raise InputError("the delivery keys need delivery.watched_s; set it, or drop them")
            return None
        if not config.scores.symbols:
            raise InputError("delivery.watched_s needs the payload; set scores.symbols=true")
        return cls(point, packet_format(config), reveals_only_decisions(method))

    def demands(self) -> Demands:
        return Demands(reads=("delivery",))

    def tally(self) -> FailedBlocks | None:
        if not self.applies:
            return None
        has_packets = self.point.config.value("coding.scheme") != "none"
        return FailedBlocks(self.point.scene.layout.count, has_packets=has_packets)

    def report(self, summary: Summary) -> Report:
        failure = self._failure(summary)
        if failure is None:
            return Report({BOUND: None})
        delivery, sizes = self.point.config.value("delivery"), self.point.scene.sizes
        bound = schedule_of(self.point.config).advantage_bound(
            failure,
            blocks=math.ceil(1000 * delivery.watched_s / delivery.block_ms),
            places=delivery.places,
            users=sizes.users,
            check_bits=self.format.crc_bits,
        )
        delay_ms = delivery.delay_blocks * delivery.block_ms
        # The report shows this first sentence for each row, and the assumptions once.
        terms = (
            f"For {delivery.watched_s:g} s in {counted(delivery.places, 'place')}, at a cost of "
            f"{100 * (1 - delivery.share):.3g}% of the rate, {self.format.crc_bits} CRC bits a "
            f"packet and a delay of {delay_ms:g} ms. "
        )
        return Report(
            {
                BOUND: bound,
                "delivery_failure_bound": failure,
                "delivery_watched_s": delivery.watched_s,
                "delivery_rate": delivery.share * self.format.data_bits / sizes.slots,
                "delivery_delay_ms": delay_ms,
                "delivery_assumptions": terms + ASSUMPTIONS,
            }
        )

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        plans = [(each, own) for each in summaries if (own := each.simulation.measurement(cls))]
        if not any(own.applies for _, own in plans):
            text = "delivery.watched_s gives a bound only for decision_feedback and soft_feedback"
            return [warning(text)]
        bounds = [own.report(each).columns[BOUND] for each, own in plans if own.applies]
        if None in bounds:
            text = f"{BOUND} needs many user drops; set layout.redraw_users=true"
            return [warning(text)]
        if min(bounds) > USEFUL_BOUND:
            text = f"{BOUND} is above {USEFUL_BOUND} at every point; it falls with fewer lost "
            return [warning(text + "packets, more realizations, a longer delay or CRC")]
        return []

    def _failure(self, summary: Summary) -> float | None:
        if not self.applies:
            return None
        return certified_chance(self.point.scene, summary.tallies[self].mean)
