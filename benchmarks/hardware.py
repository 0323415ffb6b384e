"""What each piece of real hardware adds to the time of a sweep of pilot_lmmse."""

import numpy as np

from benchmarks.cases import Case

HARDWARE = {
    "fixed antennas": {"system.front_end": "fixed"},
    "beams": {"system.front_end": "beams"},
    "4-bit ADCs": {"adc.bits": 4},
    "Doppler": {"fading.doppler": 0.0062},
    "random power": {"system.power_control": "random"},
}


def hardware(devices, seconds):
    """Milliseconds a realization. The cases take turns, so that a busy machine slows all alike."""
    cases = {x: Case("pilot_lmmse", devices, **y) for x, y in ({"none": {}} | HARDWARE).items()}
    for case in cases.values():
        case.warm_up()
    turns = [[1e3 / case.measure(seconds)[1] for case in cases.values()] for _ in range(5)]
    return dict(zip(cases, np.median(turns, axis=0).tolist(), strict=True))
