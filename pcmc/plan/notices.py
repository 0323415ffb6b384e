"""What a user should know before a run starts. Each notice is one line."""

import numpy as np

from pcmc.core.model.adc import best_step
from pcmc.notices import Notice, warning
from pcmc.plan.planning import Plan
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Simulation
from pcmc.wording import counted, listed

# Bounds on the SNR of a typical user's best link, in dB.
_PLAUSIBLE_DB = (-15, 85)
# Of the strongest link. Rounding the samples themselves starts to show about 15 dB higher.
_SINGLE_PRECISION_DB = 105
_TRACKING_PRECISION_DB = 55
# A combiner amplifies the rounding of its channel estimate by the SNR itself.
COMBINER_PRECISION_DB = 62


def opening_notices(plan: Plan) -> list[Notice]:
    notices = [line for scene in plan.scenes for line in _scene_notices(scene)]
    for simulation in plan.simulations:
        method, aps = simulation.method, simulation.scene.sizes.aps
        delta = method.setup.privacy.delta
        if delta > 1 / aps and method.guarantee(method.parameters()).noise:
            notices.append(
                warning(
                    f"δ={delta:g} is above 1/M={1 / aps:.3g}, enough to expose some APs "
                    "outright; privacy.delta=1e-5 is a usual choice"
                )
            )
            break
    for simulation in plan.simulations:
        if simulation.method.tracks and simulation.method.traits.tracks_by == "modes":
            notices += precision_notices(
                simulation.scene, _TRACKING_PRECISION_DB, "tracked channels"
            )
    notices += plan.idle_key_warnings
    if plan.unused:
        notices.append(
            warning(
                f"no key names the plugin {listed(plan.unused)}, so it is not used; name it "
                "in methods, or in a key such as system.front_end"
            )
        )
    return list(dict.fromkeys(notices))


def precision_notices(scene: Scene, limit_db: float, what: str) -> list[Notice]:
    strongest_db = 10 * np.log10(scene.typical_snr.max())
    if scene.precision == "complex128" or strongest_db <= limit_db:
        return []
    return [
        warning(
            f"the strongest link has an SNR of {strongest_db:.0f} dB, and in complex64 "
            f"{what} are accurate to {limit_db} dB; set precision=complex128"
        )
    ]


def _scene_notices(scene: Scene) -> list[Notice]:
    system, snr = scene.system, scene.typical_snr
    low, median, high = 10 * np.log10(np.quantile(snr[snr > 0], [0, 0.5, 1]))
    notices = [
        *scene.files.notices,
        Notice(
            f"{system.num_aps} APs, {system.num_users} users: link SNR from {low:.1f} to "
            f"{high:.1f} dB, median {median:.1f} dB"
        ),
        *precision_notices(scene, _SINGLE_PRECISION_DB, "estimates"),
        *_adc_notices(scene),
        *_pilot_notices(scene),
    ]
    if scene.stages.ignores_gains:
        notices.append(
            warning(
                f"plugin {scene.fading.model} for fading.model does not use network.gains, so "
                "the layout and the power do not reach its channel, though the APs are told those "
                "gains; scale each link by the root of its gain"
            )
        )
    best = snr.max(1)
    typical = 10 * np.log10(np.median(best[best > 0]))
    if not _PLAUSIBLE_DB[0] <= typical <= _PLAUSIBLE_DB[1]:
        notices.append(
            warning(
                f"a typical user's best link has an SNR of {typical:.0f} dB, which is "
                "implausible; check system.power_dbm, system.noise_dbm and the units of any file"
            )
        )
    if silent := int((snr[0].max(1) == 0).sum()):
        notices.append(
            Notice(f"{silent} of the APs have no path to any user; nmse_per_ap leaves them out")
        )
    if len(unheard := np.flatnonzero((best == 0).any(0))):
        notices.append(
            warning(
                f"no AP hears user {listed(unheard + 1)}, so such a user's symbols are "
                "guesses and its rate is 0; check the gains"
            )
        )
    layout, files = scene.layout, scene.files
    width = layout.size_m * (2 if layout.area == "hexagon" else 1)
    given = [x for x in (files.aps, files.users) if x is not None]
    extent = np.ptp(np.concatenate(given), axis=0).max() if given else 0
    # With both given, the area places nobody.
    if len(given) == 1 and len(given[0]) > 2 and not width / 4 <= extent <= 1.01 * width:
        notices.append(
            warning(
                f"the positions in the file span {extent:.0f} m, and the others are drawn "
                f"over {width:.0f} m; check the file's units, and layout.size_m"
            )
        )
    return notices


def _pilot_notices(scene: Scene) -> list[Notice]:
    """Pilots that cannot do their job where they lie on the grid."""
    system, notices = scene.system, []
    symbols = len(set(scene.grid.times[: system.pilot_slots]))
    unseen = (1 - system.num_rf_chains / system.num_antennas) ** symbols
    if system.subcarriers > 1 and system.front_end in ("switches", "beams") and unseen > 0.2:
        notices.append(
            warning(
                f"the pilots lie in {counted(symbols, 'OFDM symbol')}, so {unseen:.0%} of the "
                "antennas get none; repeat them in more symbols (system.pilot_repeats, "
                "system.pilot_placement), or set system.front_end=fixed"
            )
        )
    is_scattered = system.pilot_placement == "spread" and system.repeats == 1
    if is_scattered and system.num_users > 1 and scene.stages.changes_within_block:
        notices.append(
            warning(
                f"the {system.pilot_slots} pilot slots are spread one by one, so the changing "
                "channel spoils their orthogonality; set system.pilot_repeats"
            )
        )
    return notices


def _adc_notices(scene: Scene) -> list[Notice]:
    """Estimators are told one noise for a block, which is that of its stronger part."""
    if not (bits := scene.stages.adc_bits):
        return []
    payload = np.median(scene.typical_snr.sum(2))
    ratio = (1 + payload * scene.pilot_energy / scene.sizes.pilot_slots) / (1 + payload)
    # Down to a deviation of half a step, the rounding's error hardly depends on the power.
    if min(ratio, 1 / ratio) >= (best_step(bits)[0] / 2) ** 2:
        return []
    return [
        warning(
            f"pilots and payload arrive {abs(10 * np.log10(ratio)):.0f} dB apart, so with "
            f"adc.bits={bits} methods are told too much noise for the weaker, and those that use "
            "it lose accuracy; set system.pilots=unit_power, or scale a file's pilots to unit "
            "power"
        )
    ]


def revision_notices(simulations: list[Simulation], stored: list[str]) -> list[str]:
    """What must be computed again although the store has scores for it, and why."""
    names: dict[str, list[str]] = {}
    for simulation in simulations:
        if simulation.identity.key not in stored:
            stale = [reasons for key in stored if (reasons := simulation.identity.replaces(key))]
            for reason in min(stale, key=len, default=[]):
                names.setdefault(reason, []).append(simulation.name)
    reasons_given = "; ".join(f"{listed(methods)} ({reason})" for reason, methods in names.items())
    return [f"computing again, and keeping the old scores apart: {reasons_given}"] if names else []
