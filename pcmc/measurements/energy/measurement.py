"""The network's power, and the uplink's bits for each joule under each scheme."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from jaxtyping import Array

from pcmc.config.declaration import Affects, Setting, key
from pcmc.core.numerics import safe
from pcmc.core.rates.uplink.schemes import SCHEME_LABELS, SCHEMES
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.statistics.intervals import Interval
from pcmc.errors import InputError
from pcmc.measurements.energy.model import EnergySettings
from pcmc.measurements.messages import Disclosure
from pcmc.measurements.uplink.measurement import UPLINK, UplinkRates
from pcmc.methods.contract import Method
from pcmc.methods.traffic import FLOAT_BITS
from pcmc.plan.measurement import Measurement, Point, Report, Row, Run, Table
from pcmc.plan.stages import FRONT_ENDS
from pcmc.report.cells import table_of, with_interval
from pcmc.results.rows import interval_columns, interval_in
from pcmc.results.summary import Summary

if TYPE_CHECKING:
    from pcmc.report.style import Style

_PREFIX = "energy_efficiency_"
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
    labels: ClassVar = {
        "power_w": "Network power (W)",
        **{_PREFIX + name: f"Bits per joule, {label}" for name, label in SCHEME_LABELS.items()},
    }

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
        for what in (what for what, applies in uncounted.items() if applies):
            raise InputError(f"scores.energy cannot count {what}; drop one of them")
        return cls(config.value("energy"), config.adc.bits, has_power_control)

    def scorer(self) -> PowerShare | None:
        return PowerShare() if self.has_power_control else None

    def report(self, summary: Summary) -> Report:
        constants, system = self.constants, summary.simulation.scene.system
        sent = Disclosure().report(summary).columns
        estimation = 8 * (system.num_aps * sent["fronthaul_bytes"] + (sent["server_bytes"] or 0))
        common = constants.aps_w(system, self.adc_bits) + constants.traffic_w(system, estimation)
        share = summary.means["power_share"].mean if self.has_power_control else 1.0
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
            columns |= interval_columns(_PREFIX + scheme, Interval(*(scale * x for x in se)))
        return Report(columns, revisions=_REVISIONS)

    def _bits_of(self, scheme: str, uplink: UplinkRates, mean_se: float) -> float:
        """What all APs send in a block for a scheme. Its rate is of unrounded symbols."""
        sizes, links = uplink.serving.scene.sizes, uplink.serving.links
        if SCHEMES[scheme].lsfd:
            served = sizes.aps * sizes.users if links is None else links.sum((1, 2)).mean()
            return float(2 * FLOAT_BITS * served * sizes.data_slots)
        if scheme.startswith("centralized"):
            return 2 * (self.adc_bits or FLOAT_BITS) * sizes.aps * sizes.rf_chains * sizes.slots
        return mean_se * sizes.users * sizes.slots

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        # A user's score may be called power_w in a run without energy, and then has limits.
        if rows := [row for row in run.rows if row.get("power_w") and "power_w_lo" not in row]:
            columns = {"W": lambda row: f"{row['power_w']:.4g}"} | {
                f"Mbit/J, {name}": functools.partial(_in_megabits, name) for name in SCHEMES
            }
            yield table_of(
                "Energy, by a model of the hardware:",
                rows,
                columns,
                "Mbit/J is the users' data for each joule, so higher is better. W is the network's "
                "power without what a scheme sends, which Mbit/J counts.",
            )

    @classmethod
    def files(cls, run: Run, style: "Style") -> Iterator[tuple[str, Any]]:
        for column in (_PREFIX + name for name in SCHEMES):
            if any(row.get(column) is not None for row in run.rows):
                from pcmc.report.captions import settings_caption
                from pcmc.report.curves import score_figure

                caption = settings_caption(run) + (
                    " The power is a model. rates.csv names each bound; for an estimate from the "
                    "payload it is a measure of quality."
                )
                yield column, score_figure(run, column, style, caption, log=False)

    @classmethod
    def jackknife_values(cls, run: Run, row: Row, column: str) -> np.ndarray | None:
        if not column.startswith(_PREFIX):
            return None
        rate = UPLINK.column("mean", column.removeprefix(_PREFIX))
        values = UplinkRates.jackknife_values(run, row, rate)
        return None if values is None or not row[rate] else values * row[column] / row[rate]


def _in_megabits(scheme: str, row: Row) -> str:
    interval = interval_in(row, _PREFIX + scheme)
    return with_interval(interval and Interval(*(x / 1e6 for x in interval)))
