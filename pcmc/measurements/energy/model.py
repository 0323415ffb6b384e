"""What each part of the network draws, in watts. docs/hardware.md has the constants' sources."""

from typing import Annotated

from pydantic import Field

from pcmc.config.declaration import Condition, key
from pcmc.config.radio import System
from pcmc.config.values import Integer, Number, Section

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
