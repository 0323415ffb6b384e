"""What each method puts on the fronthaul."""

from typing import NamedTuple

from pcmc.estimators.registry import METHODS
from pcmc.numerics.checks import require

_BYTES_PER_REAL = 4


class Fronthaul(NamedTuple):
    """Bytes per AP and block."""

    uplink: int
    downlink: int
    detection: int


def fronthaul_bytes(
    method: str, *, users: int, pilot_slots: int, data_slots: int, rounds: int = 1
) -> Fronthaul:
    """Volumes at 32 bits a real number. A Hermitian matrix counts as τ_c² real numbers."""
    require(method in METHODS, f"`method` must be one of {', '.join(METHODS)}, not {method!r}")
    slots = pilot_slots + data_slots
    uplink, downlink = {
        "gram_rounds": (rounds * slots**2, rounds * (2 * slots + 1)),
        "gram": (slots**2, 2 * slots * users),
        "ballots": (rounds * 4 * users * data_slots,) * 2,
        None: (0, 0),
    }[METHODS[method].sends]
    return Fronthaul(*(_BYTES_PER_REAL * n for n in (uplink, downlink, 2 * users * data_slots)))
