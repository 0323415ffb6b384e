"""The share of packets that are lost, and the rate of those that arrive."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array
from pydantic import Field

from pcmc.config.declaration import Condition, Setting, key, when
from pcmc.config.schema import Config
from pcmc.config.values import Integer, Number, Section
from pcmc.core.coding.graph import Graph, most_bits
from pcmc.core.coding.ldpc import ITERATIONS
from pcmc.core.coding.packets import Heard, PacketFormat
from pcmc.core.model.signals import constellation_size
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.scoring import PENDING
from pcmc.core.statistics.intervals import Interval
from pcmc.errors import InputError
from pcmc.methods.contract import Method
from pcmc.plan.columns import Column, Statistic, interval_columns, interval_in
from pcmc.plan.demands import Demands, Report
from pcmc.plan.simulation import Measurement, Point, Summary

_CODED = when("coding.scheme", "nr_ldpc")
_CHECKED = Condition(
    "coding.scheme or delivery.watched_s",
    lambda config: config.value("coding.scheme") != "none" or config.value("delivery.watched_s"),
)
# The columns' suffixes, for the detection in the clear and for a method's own decisions.
_RECEIVERS = ("", "_private")
_NAME = PENDING + "packets"


class CodingSettings(Section):
    scheme: Literal["none", "nr_ldpc", "uncoded"] = key(
        "none", "`uncoded` scores packets with a CRC and no code", label="Code"
    )
    rate: Annotated[Number, Field(ge=0.05, le=0.95)] = key(
        0.5, "the share of the payload's bits that are data or CRC", label="Code rate", needs=_CODED
    )
    crc_bits: Literal[16, 24, 32] = key(
        24, "check bits in each packet", label="CRC bits", needs=_CHECKED
    )
    iterations: Annotated[Integer, Field(ge=1, le=1000)] = key(
        ITERATIONS, "the most that the decoder takes", label="Decoder iterations", needs=_CODED
    )


def packet_format(config: Config) -> PacketFormat:
    """Of a user's payload in one block. Refuses one that cannot hold a packet."""
    coding, system = config.value("coding"), config.system
    rate = coding.rate if coding.scheme == "nr_ldpc" else 1
    per_slot = int(math.log2(constellation_size(system.modulation)))

    def sizes(slots: int) -> tuple[int, int]:
        return math.floor(rate * per_slot * slots + 1e-9), per_slot * slots

    def fits(slots: int) -> bool:
        k, n = sizes(slots)
        return k > coding.crc_bits and (rate == 1 or k <= most_bits(k, n))

    k, n = sizes(system.tau_d)
    if k <= coding.crc_bits:
        enough = next(slots for slots in range(system.tau_d, 10**4) if fits(slots))
        raise InputError(
            f"a payload of {system.tau_d} slots holds {k} bits, which leaves no data beside "
            f"coding.crc_bits={coding.crc_bits}; set system.tau_d to {enough} or more"
        )
    if not fits(system.tau_d):
        longest = next(slots for slots in range(system.tau_d, 0, -1) if fits(slots))
        raise InputError(
            f"a payload of {system.tau_d} slots holds {k} bits, more than one codeword takes; set "
            f"system.tau_d to {longest} or less"
        )
    if rate < 1 and not Graph(k, n).is_decodable():
        raise InputError(
            f"the code of {k} bits sent as {n} cannot be decoded, even without noise; "
            "lower coding.rate"
        )
    return PacketFormat(k, n, coding.crc_bits, coding.iterations)


@dataclass(frozen=True)
class PacketErrors:
    """Forms one block's ratios, and decodes them together with those of other realizations."""

    format: PacketFormat
    slots: int
    blocks: int = 1
    reads_only_results = True

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Heard]:
        return {_NAME: self.format.hear(block, outcome, detected)}

    def finish(self, pending: dict[str, Heard]) -> dict[str, Array]:
        # The first axis is that of a realization's blocks, of which one is scored.
        (lost,) = jax.vmap(self.format.lost)(pending[_NAME])
        scores = {}
        for suffix, share in zip(_RECEIVERS, lost.mean(1, dtype=jnp.float32), strict=False):
            scores[f"packet_error{suffix}"] = share
            scores[f"goodput{suffix}"] = self.format.data_bits / self.slots * (1 - share)
        return scores


@dataclass(frozen=True, eq=False)
class Packets(Measurement):
    """Each user's payload in a block is one packet."""

    errors: PacketErrors

    settings = (
        Setting("coding", CodingSettings, key(CodingSettings(), "the payload as one packet")),
    )

    columns = (
        Column(
            "packet_error",
            "the share of packets that are lost, from the statistics behind `ser`",
            Statistic.ERROR_RATE,
            label="Packet error rate (statistics in the clear)",
            is_logarithmic=True,
            guide="The share of packets whose data does not arrive. Lower is better.",
        ),
        Column(
            "packet_error_private",
            "the same from a method's own decisions",
            Statistic.ERROR_RATE,
            label="Packet error rate (estimation messages alone)",
            is_logarithmic=True,
            guide="Decoding that stays within the method's guarantee, if any. Lower is better.",
        ),
        Column(
            "goodput",
            "the data bits of the packets that arrive, in bit/s/Hz per user, by `packet_error`",
            Statistic.POSITIVE_MEAN,
            label="Goodput per user (bit/s/Hz, statistics in the clear)",
            guide="The rate of the data that arrives. Higher is better.",
        ),
        Column(
            "goodput_private",
            "the same by `packet_error_private`",
            Statistic.POSITIVE_MEAN,
            label="Goodput per user (bit/s/Hz, estimation messages alone)",
            guide="The rate of the data that a method's own decisions deliver. Higher is better.",
        ),
        Column("packet_data_bits", "the data bits of a packet, without its CRC"),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        config = point.config
        if config.value("coding.scheme") == "none":
            if config.stop.packet_errors:
                raise InputError("stop.packet_errors needs packets; set coding.scheme=nr_ldpc")
            return None
        if not config.scores.symbols:
            raise InputError("coding.scheme needs the payload; set scores.symbols=true")
        return cls(PacketErrors(packet_format(config), config.system.slots))

    def demands(self) -> Demands:
        return Demands(needs_payload=False, reads=())

    def scorer(self) -> PacketErrors:
        return self.errors

    def report(self, summary: Summary) -> Report:
        cells, data_bits = summary.cells(self.columns), self.errors.format.data_bits
        for suffix in _RECEIVERS:
            # The error rate's limits hold even where no packet was lost.
            if lost := interval_in(cells, f"packet_error{suffix}"):
                most, goodput = data_bits / self.errors.slots, cells[f"goodput{suffix}"]
                low, high = most * (1 - lost.high), max(most * (1 - lost.low), goodput)
                cells |= interval_columns(f"goodput{suffix}", Interval(goodput, low, high))
        return Report(cells | {"packet_data_bits": data_bits})
