"""What a user should know before reading the curves. Each notice is one line."""

import numpy as np

from pcmc.engine.cell import Cell
from pcmc.engine.plan import Plan
from pcmc.engine.scene import Scene
from pcmc.engine.summary import Summary
from pcmc.engine.trial import Stream
from pcmc.privacy.printed import signal_bound

# Bounds on the SNR of a typical user's best link, in dB.
_PLAUSIBLE_DB = (-15, 85)


def opening_notices(plan: Plan) -> list[str]:
    notices = [line for scene in plan.scenes for line in _scene_notices(scene)]
    loose = [
        cell.config
        for cell in plan.cells
        if cell.method.is_private and cell.config.privacy.delta > 1 / cell.config.system.num_aps
    ]
    if loose:
        notices.append(
            f"warning: δ={loose[0].privacy.delta:g} is above "
            f"1/M={1 / loose[0].system.num_aps:.3g}, "
            "enough to expose some APs outright; privacy.delta=1e-5 is a usual choice"
        )
    return list(dict.fromkeys(notices))


def _scene_notices(scene: Scene) -> list[str]:
    system, snr = scene.config.system, scene.typical_snr
    low, median, high = 10 * np.log10(np.quantile(snr[snr > 0], [0, 0.5, 1]))
    notices = [
        f"{system.num_aps} APs, {system.num_users} users: link SNR from {low:.1f} to {high:.1f} dB,"
        f" median {median:.1f} dB"
    ]
    best = snr.max(1)
    typical = 10 * np.log10(np.median(best[best > 0]))
    if not _PLAUSIBLE_DB[0] <= typical <= _PLAUSIBLE_DB[1]:
        notices.append(
            f"warning: a typical user's best link has an SNR of {typical:.0f} dB, which is "
            "implausible; check system.power_dbm, system.noise_dbm and the units of any file"
        )
    if silent := int((snr[0].max(1) == 0).sum()):
        notices.append(f"{silent} of the APs have no path to any user; nmse_per_ap leaves them out")
    if scene.has_positions:
        extent = max(
            np.ptp(x[0], axis=0).max() for x in scene.positions(Stream.SCORED, np.arange(1))
        )
        layout = scene.config.layout
        width = layout.size_m * (2 if layout.area == "hexagon" else 1)
        from_file = layout.ap_positions.file or layout.user_positions.file
        if from_file and not width / 4 <= extent <= 1.01 * width:
            notices.append(
                f"warning: the positions span {extent:.0f} m but the area spans {width:.0f} m; "
                "check that they are in metres, and layout.size_m"
            )
    return notices


def noise_to_signal(cell: Cell, rounds: int) -> float | None:
    """The perturbation's spectral edge over the largest expected eigenvalue of the first sum."""
    if not cell.method.is_private or cell.method.sends == "ballots":
        return None
    system, snr = cell.config.system, cell.scene.typical_snr[0]
    edge = 2 * cell.guarantee(rounds).noise * system.slots**0.5
    share = system.num_rf_chains / system.num_antennas
    if cell.method.protection == "printed":
        bound = signal_bound(
            snr, antennas=system.num_antennas, slots=system.slots, noise_variance=1
        )
        signal = share**2 * system.num_antennas * system.slots * snr / float(bound) ** 2
    else:
        signal = share * system.num_antennas**0.5 * snr / (snr.sum(1, keepdims=True) + 1)
    return float(edge / signal.sum(0).max())


def drowning_notices(finished: list[tuple[Cell, Summary]]) -> list[str]:
    drowned: dict[str, list[tuple[Cell, float]]] = {}
    for cell, summary in finished:
        ratio = noise_to_signal(cell, summary.setting.rounds)
        if ratio is not None and ratio > 1:
            drowned.setdefault(cell.name, []).append((cell, ratio))
    notices = []
    for name, points in drowned.items():
        axis = points[0][0].config.sweep.axis
        where = f" at {axis}={_span([c.value or 0 for c, _ in points], 'g')}" if axis else ""
        notices.append(
            f"{name}: the privacy noise drowns the signal{where} (its spectral edge is "
            f"{_span([ratio for _, ratio in points], '.2g')} times the largest signal eigenvalue), "
            "so a poor or flat result there is correct"
        )
    return notices


def _span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(x, form) for x in (min(values), max(values))))
