"""Bytes on the fronthaul."""

from typing import NamedTuple

from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.privacy.two_servers import ring_bits
from pcmc.core.realization.messages import MessageSizes

FLOAT_BITS = 32


class Fronthaul(NamedTuple):
    """Bytes per AP and block."""

    uplink: int
    downlink: int
    detection: int


def ratios_per_symbol(modulation: Modulation) -> int:
    return 2 * (len(amplitudes(modulation)) - 1)


def detection_sizes(symbols: int, fusion: str, modulation: Modulation) -> MessageSizes:
    """The detection statistics for so many symbols."""
    if fusion == "likelihood":
        return MessageSizes(symbols * ratios_per_symbol(modulation))
    return MessageSizes(2 * symbols, scales=1)


def uplink_bytes(sizes: MessageSizes, bits: int | None, summed_over: int | None = None) -> int:
    """What an AP sends. Under a secure sum over so many APs, each number needs the sum's width.

    Unquantised numbers count 32 bits either way, which leaves room for the sum.
    """
    if bits is None or not sizes.quantised:
        return whole_bytes(FLOAT_BITS * sizes.uplink_numbers)
    width = bits if summed_over is None else ring_bits(summed_over, bits)
    return whole_bytes(width * sizes.uplink_numbers) + whole_bytes(FLOAT_BITS * sizes.scales)


def whole_bytes(bits: int) -> int:
    return -(-bits // 8)
