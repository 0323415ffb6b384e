"""What a user should know before reading the curves. Each notice is one line."""

import numpy as np

from pcmc.methods.base import Parameters
from pcmc.plan.planning import Plan
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Simulation

# Bounds on the SNR of a typical user's best link, in dB.
_PLAUSIBLE_DB = (-15, 85)
# Of the strongest link. Rounding the samples themselves starts to show about 15 dB higher.
_SINGLE_PRECISION_DB = 105
_ENOUGH_FOR_RATES = 100
# A combiner amplifies the rounding of its channel estimate by the SNR itself.
_SINGLE_PRECISION_RATES_DB = 62


def opening_notices(plan: Plan) -> list[str]:
    rated = any(each.scores.spectral_efficiency or each.rating for each in plan.simulations)
    limit = _SINGLE_PRECISION_RATES_DB if rated else _SINGLE_PRECISION_DB
    notices = [line for scene in plan.scenes for line in _scene_notices(scene, limit)]
    if few := [
        count
        for each in plan.simulations
        if each.rating
        and (count := each.realizations // each.scene.layout.count) < _ENOUGH_FOR_RATES
    ]:
        notices.append(
            f"warning: with {min(few)} realizations on a layout, use-and-then-forget rates come "
            f"out too high; give each layout {_ENOUGH_FOR_RATES} or more"
        )
    loose = [
        each.method.setup
        for each in plan.simulations
        if each.method.guarantee(each.method.default()).noise
        if each.method.setup.privacy.delta > 1 / each.scene.sizes.aps
    ]
    if loose:
        notices.append(
            f"warning: δ={loose[0].privacy.delta:g} is above 1/M={1 / loose[0].sizes.aps:.3g}, "
            "enough to expose some APs outright; privacy.delta=1e-5 is a usual choice"
        )
    return list(dict.fromkeys(notices))


def _scene_notices(scene: Scene, limit_db: float) -> list[str]:
    system, snr = scene.system, scene.typical_snr
    low, median, high = 10 * np.log10(np.quantile(snr[snr > 0], [0, 0.5, 1]))
    notices = [
        *scene.sources.notices,
        f"{system.num_aps} APs, {system.num_users} users: link SNR from {low:.1f} to {high:.1f} dB,"
        f" median {median:.1f} dB",
    ]
    best = snr.max(1)
    typical = 10 * np.log10(np.median(best[best > 0]))
    if not _PLAUSIBLE_DB[0] <= typical <= _PLAUSIBLE_DB[1]:
        notices.append(
            f"warning: a typical user's best link has an SNR of {typical:.0f} dB, which is "
            "implausible; check system.power_dbm, system.noise_dbm and the units of any file"
        )
    if scene.precision == "complex64" and high > limit_db:
        notices.append(
            f"warning: the strongest link has an SNR of {high:.0f} dB, and complex64 is accurate "
            f"here to {limit_db} dB; set precision=complex128"
        )
    if silent := int((snr[0].max(1) == 0).sum()):
        notices.append(f"{silent} of the APs have no path to any user; nmse_per_ap leaves them out")
    if len(unheard := np.flatnonzero((snr.max(1) == 0).any(0))):
        notices.append(
            f"warning: no AP hears user {', '.join(map(str, unheard + 1))}, so such a user's "
            "symbols are guesses and its rate is 0; check the gains"
        )
    layout, sources = scene.layout, scene.sources
    width = layout.size_m * (2 if layout.area == "hexagon" else 1)
    given = [x for x in (sources.aps, sources.users) if x is not None]
    extent = np.ptp(np.concatenate(given), axis=0).max() if given else 0
    # With both given, the area places nobody.
    if len(given) == 1 and len(given[0]) > 2 and not width / 4 <= extent <= 1.01 * width:
        notices.append(
            f"warning: the positions in the file span {extent:.0f} m, and the others are drawn "
            f"over "
            f"{width:.0f} m; check the file's units, and layout.size_m"
        )
    return notices


def revision_notices(simulations: list[Simulation], stored: list[str]) -> list[str]:
    """What must be computed again although the store has scores for it, and why."""
    names: dict[str, dict[str, None]] = {}
    for simulation in simulations:
        if simulation.identity.key not in stored:
            stale = [reasons for key in stored if (reasons := simulation.identity.replaces(key))]
            for reason in min(stale, key=len, default=[]):
                names.setdefault(reason, {})[simulation.name] = None
    listed = "; ".join(f"{', '.join(methods)} ({reason})" for reason, methods in names.items())
    return [f"computing again, and keeping the old scores apart: {listed}"] if names else []


def drowning_notices(finished: list[tuple[Simulation, Parameters]]) -> list[str]:
    drowned: dict[str, list[tuple[Simulation, float]]] = {}
    for simulation, parameters in finished:
        ratio = simulation.method.noise_to_signal(parameters, simulation.scene.typical_snr[0])
        if ratio is not None and ratio > 1:
            drowned.setdefault(simulation.name, []).append((simulation, ratio))
    notices = []
    for name, points in drowned.items():
        axis = points[0][0].axis
        where = f" at {axis}={_span([c.value or 0 for c, _ in points], 'g')}" if axis else ""
        notices.append(
            f"{name}: the privacy noise drowns the signal{where} (its spectral edge is "
            f"{_span([ratio for _, ratio in points], '.2g')} times the largest signal eigenvalue), "
            "so a poor or flat result there is correct"
        )
    return notices


def _span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(x, form) for x in (min(values), max(values))))
