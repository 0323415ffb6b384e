"""The network's power, and its bits for each joule. docs/hardware.md has the sources."""

from dataclasses import dataclass
from typing import Annotated, Self

from jaxtyping import Array
from pydantic import Field

from pcmc.config.declaration import Affects, Condition, Setting, key
from pcmc.config.radio import System
from pcmc.config.values import Integer, Number, Section
from pcmc.core.numerics import safe
from pcmc.core.rates.uplink.schemes import SCHEME_LABELS
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.intervals import Interval
from pcmc.errors import InputError
from pcmc.measurements.disclosure import Disclosure
from pcmc.measurements.rates.uplink import UPLINK, UplinkRates
from pcmc.methods.contract import Method
from pcmc.methods.traffic import FLOAT_BITS
from pcmc.plan.columns import Column, Row, Statistic, interval_columns, interval_in
from pcmc.plan.demands import Demands, Report
from pcmc.plan.simulation import Measurement, Point, Summary
from pcmc.plan.stages import FRONT_ENDS

# Far wider than any hardware, and narrow enough that no product of them overflows.
Milliwatts = Annotated[Number, Field(ge=0, le=1e12)]
Megahertz = Annotated[Number, Field(ge=1e-9, le=1e9)]
_BEAMS = Condition("beams", lambda config: "beams" in config.system.front_end)
_SWITCHES = Condition("switches", lambda config: "beams" not in config.system.front_end)


class EnergySettings(Section):
    bandwidth_mhz: Megahertz = key(20, "of the signal")
    amplifier_efficiency: Annotated[Number, Field(ge=1e-9, le=1)] = key(
        0.4, "of a user's power amplifier"
    )
    user_mw: Milliwatts = key(100, "a user's circuits")
    lna_mw: Milliwatts = key(20, "each low-noise amplifier")
    rf_chain_mw: Milliwatts = key(40, "each RF chain")
    adc_mw: Milliwatts = key(200, "one chain's ADC, at the reference")
    adc_reference_bits: Annotated[Integer, Field(ge=1, le=16)] = key(10, "the bits of that ADC")
    adc_reference_mhz: Megahertz = key(100, "the bandwidth of that ADC")
    switch_mw: Milliwatts = key(5, "each switch", needs=_SWITCHES)
    phase_shifter_mw: Milliwatts = key(30, "each phase shifter", needs=_BEAMS)
    fronthaul_mw: Milliwatts = key(825, "each AP's link, without traffic")
    fronthaul_mw_per_gbps: Milliwatts = key(250, "its traffic")

    def users_w(self, system: System, share: float) -> float:
        """`share` is the users' mean power, over the full power."""
        sent_mw = share * 10 ** (system.power_dbm / 10)
        return system.num_users * (self.user_mw + sent_mw / self.amplifier_efficiency) / 1e3

    def aps_w(self, system: System, adc_bits: int | None) -> float:
        """An ADC's power is proportional to bandwidth × 2^bits. Ideal ones have reference bits."""
        antennas, chains = system.num_antennas, system.num_rf_chains
        if system.front_end in ("beams", "strongest_beams"):
            analog = antennas * (self.lna_mw + chains * self.phase_shifter_mw)
        else:
            # The amplifiers stand behind the switches, which a chain for each antenna does without.
            analog = chains * self.lna_mw + (antennas * self.switch_mw if chains < antennas else 0)
        extra_bits = (adc_bits or self.adc_reference_bits) - self.adc_reference_bits
        adc = self.adc_mw * 2.0**extra_bits * self.bandwidth_mhz / self.adc_reference_mhz
        digital = chains * (self.rf_chain_mw + adc)
        return system.num_aps * (analog + digital + self.fronthaul_mw) / 1e3

    def traffic_w(self, system: System, bits_per_block: float) -> float:
        blocks_per_second = 1e6 * self.bandwidth_mhz / system.slots
        return bits_per_block * blocks_per_second / 1e9 * self.fronthaul_mw_per_gbps / 1e3


EFFICIENCY_PREFIX = "energy_efficiency_"
# The first counted a switch for each chain, and the same power for an ADC at any bandwidth.
_REVISIONS = {"energy": 2}


@dataclass(frozen=True)
class PowerShare:
    """The users' mean share of the full power, in one block."""

    blocks: int = 1

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        sent, full = (
            safe.power(x).swapaxes(0, 2).reshape(x.shape[2], -1).sum(1)
            for x in (block.channel, block.full_power_channel)
            if x is not None
        )
        return {"power_share": safe.divide(sent, full).mean()}


class MeanPowerShare:
    """The same over all realizations so far."""

    mean = 0.0

    def add(self, scores: Scores, start: int) -> None:
        shares = scores["power_share"].astype(float)
        self.mean = float(start * self.mean + shares.sum()) / (start + len(shares))


@dataclass(frozen=True, eq=False)
class Energy(Measurement):
    """A model, from constants and from what the method and each scheme send."""

    constants: EnergySettings
    adc_bits: int | None
    has_power_control: bool

    settings = (
        Setting(
            "scores.energy",
            bool,
            key(False, "the network's power, and bit/J for each of `rate.schemes`"),
        ),
        Setting(
            "energy",
            EnergySettings,
            key(EnergySettings(), "what each part of the network draws", affects=Affects.ROWS),
        ),
    )

    columns = (
        Column(
            "power_w",
            "the network's power in watts, without what a scheme sends",
            label="Network power (W)",
        ),
        Column("power_w_SCHEME", "the same with it", placeholder="SCHEME", variants=SCHEME_LABELS),
        Column(
            "energy_efficiency_SCHEME",
            "the uplink's bits for each joule",
            Statistic.RATE,
            label="Bits per joule, SCHEME",
            heading="Energy efficiency of SCHEME",
            guide="The users' bits for each joule that the network takes. Higher is better.",
            placeholder="SCHEME",
            variants=SCHEME_LABELS,
        ),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        config, system = point.config, point.config.system
        if not config.value("scores.energy"):
            if config.value("energy") != EnergySettings():
                raise InputError("the energy keys need scores.energy=true; set it, or drop them")
            return None
        has_power_control = system.power_control != "full"
        uncounted = {
            f"the hardware of system.front_end={system.front_end}": (
                system.front_end not in FRONT_ENDS
            ),
            f"what {method.setup.name} sends, which it does not declare": (
                method.message_sizes(method.parameters()) is None
            ),
            "the power of downlink.schemes": config.value("downlink.schemes"),
            "rate.power on top of system.power_control": (
                has_power_control and config.value("rate.power") != "full"
            ),
        }
        if conflicts := [what for what, applies in uncounted.items() if applies]:
            raise InputError(f"scores.energy cannot count {conflicts[0]}; drop one of them")
        return cls(config.value("energy"), config.adc.bits, has_power_control)

    def demands(self) -> Demands:
        return Demands(needs_payload=False, reads=())

    def scorer(self) -> PowerShare | None:
        return PowerShare() if self.has_power_control else None

    def tally(self) -> MeanPowerShare | None:
        return MeanPowerShare() if self.has_power_control else None

    def report(self, summary: Summary) -> Report:
        constants, system = self.constants, summary.simulation.scene.system
        sent = Disclosure().report(summary).columns
        estimation = 8 * (system.num_aps * sent["fronthaul_bytes"] + (sent["server_bytes"] or 0))
        common = constants.aps_w(system, self.adc_bits) + constants.traffic_w(system, estimation)
        share = summary.tallies[self].mean if self.has_power_control else 1.0
        columns: Row = {"power_w": common + constants.users_w(system, share)}
        uplink = summary.simulation.measurement(UplinkRates)
        if uplink is None or uplink not in summary.computed:
            return Report(columns, revisions=_REVISIONS)
        rates = uplink.report(summary).columns
        for scheme, powers in zip(
            uplink.rate.schemes, summary.computed[uplink].powers, strict=True
        ):
            se = interval_in(rates, UPLINK.column("mean", scheme))
            assert se is not None
            in_block = (system.pilot_slots + system.tau_d * float(powers.mean())) / system.slots
            watts = common + constants.users_w(system, share * in_block)
            watts += constants.traffic_w(system, self._bits_of(scheme, uplink, se.value))
            scale = 1e6 * constants.bandwidth_mhz * system.num_users / watts
            columns[f"power_w_{scheme}"] = watts
            columns |= interval_columns(
                EFFICIENCY_PREFIX + scheme, Interval(*(scale * x for x in se))
            )
        return Report(columns, revisions=_REVISIONS)

    def _bits_of(self, scheme: str, uplink: UplinkRates, mean_se: float) -> float:
        """What all APs send in a block for a scheme. Its rate is of unrounded symbols."""
        sizes, links = uplink.serving.scene.sizes, uplink.serving.links
        if uplink.receivers[scheme].lsfd:
            served = sizes.aps * sizes.users if links is None else links.sum((1, 2)).mean()
            return float(2 * FLOAT_BITS * served * sizes.data_slots)
        if uplink.receivers[scheme].is_centralized:
            return 2 * (self.adc_bits or FLOAT_BITS) * sizes.aps * sizes.rf_chains * sizes.slots
        return mean_se * sizes.users * sizes.slots
