"""Bytes on the fronthaul."""

from typing import NamedTuple

from pcmc.model.signals import Modulation, amplitudes

BYTES_PER_REAL = 4


class Fronthaul(NamedTuple):
    """Bytes per AP and block."""

    uplink: int
    downlink: int
    detection: int


def sent_bytes(reals: int, bits: int | None, scales: int = 0) -> int:
    """A quantised message also carries its scale, unless that is fixed."""
    if bits is None or reals == 0:
        return BYTES_PER_REAL * reals
    return -(-reals * bits // 8) + BYTES_PER_REAL * scales


def ratios_per_symbol(modulation: Modulation) -> int:
    return 2 * (len(amplitudes(modulation)) - 1)


def detection_bytes(symbols: int, fusion: str, modulation: Modulation, bits: int | None) -> int:
    if fusion == "likelihood":
        return sent_bytes(symbols * ratios_per_symbol(modulation), bits)
    return sent_bytes(2 * symbols, bits, scales=1)
