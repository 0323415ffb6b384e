"""Refuse a radio environment that cannot run, before any of it does."""

import math
from collections.abc import Sequence

from pcmc import machine
from pcmc.config.schema import Config
from pcmc.config.validation import suggestion
from pcmc.errors import InputError
from pcmc.methods.catalog import LATER_NAMES
from pcmc.methods.contract import Method
from pcmc.methods.registry import METHODS, refuse_large
from pcmc.plan.input_files import InputFiles
from pcmc.plan.scene import Scene
from pcmc.wording import listed

_MAX_SNR_DB = 250
_BYTES_PER_LAYOUT_ENTRY = 128


def check_names(config: Config) -> None:
    known = [*METHODS, *config.estimators, *config.plugins]
    for section in ("estimators", "plugins"):
        if hiding := sorted(config.value(section).keys() & METHODS.keys() - set(LATER_NAMES)):
            raise InputError(f"{section}.{hiding[0]} hides a built-in method; give it another name")
    if twice := sorted(config.plugins.keys() & {*config.estimators, *config.policies}):
        raise InputError(f"{twice[0]} is in plugins and in an older spelling of it; keep one")
    for name in config.methods:
        if name not in known:
            raise InputError(
                f"unknown method {name!r}{suggestion(name, known)}; choose from {', '.join(known)}"
            )
        if config.methods.count(name) > 1:
            raise InputError(f"methods lists {name} twice; list it once")
    if unknown := [name for name in config.fronthaul.unquantised if name not in known]:
        name = unknown[0]
        raise InputError(
            f"fronthaul.unquantised lists {name!r}{suggestion(name, known)}; list only methods"
        )


def check_file_choices(config: Config) -> None:
    """Refuse keys that a file overrules. A table of gains or channels leaves no geometry."""
    layout = config.layout
    tables = [
        key for key, file in (("layout", layout.file), ("channels", config.channels.file)) if file
    ]
    geometric = {
        "channels.file": len(tables) == 2,
        "layout.ap_positions.file": layout.ap_positions.file,
        "layout.user_positions.file": layout.user_positions.file,
        "layout.ap_placement": layout.ap_placement != "random",
        "layout.count": layout.count > 1 and not layout.file,
        "layout.redraw_users": layout.redraw_users,
        "layout.shadowing.map": layout.shadowing.map,
        "fading.correlation or fading.rician_k": config.fading.needs_angles,
    }
    for key, is_set in geometric.items():
        if tables and is_set:
            raise InputError(
                f"{tables[0]}.file fixes the gains and has no geometry, so {key} cannot apply; "
                "drop one of them"
            )
    settled = {
        ("layout.correlation", "fading.correlation or fading.rician_k"): (
            layout.correlation.file and config.fading.needs_angles
        ),
        ("layout.ap_positions", "layout.ap_placement"): (
            layout.ap_positions.file and layout.ap_placement != "random"
        ),
        ("channels", "fading.model"): config.channels.file and config.fading.model != "gaussian",
        ("channels", "fading.doppler"): config.channels.file and config.fading.doppler > 0,
        ("channels", "fading.delay_profile"): (
            config.channels.file and config.fading.delay_profile != "none"
        ),
        ("layout.pilots", "system.pilot_assignment"): (
            layout.pilots.file and config.system.pilot_assignment != "cyclic"
        ),
    }
    for (section, key), is_set in settled.items():
        if is_set:
            raise InputError(f"{section}.file and {key} decide the same thing; drop one of them")


def check_swept_sizes(config: Config, files: InputFiles) -> None:
    fixed = files.sizes.keys() - {"layout.units"}
    if swept := sorted(fixed & {config.sweep.axis, *config.sweep.grid}):
        raise InputError(f"a file sets {swept[0]}, so it cannot be swept; sweep another key")


def check_realizations(config: Config, files: InputFiles) -> None:
    if files.channels is not None and len(files.channels) < config.realizations:
        raise InputError(
            f"{config.channels.file} holds {len(files.channels)} realizations, fewer than "
            f"realizations={config.realizations}; set realizations={len(files.channels)}, or "
            f"check channels.axes"
        )
    if config.stop.symbol_errors and not config.scores.symbols:
        raise InputError("stop.symbol_errors needs scores.symbols=true; drop one of them")


def check_grid(config: Config, files: InputFiles) -> None:
    """Refuse a grid that the block or its files do not fit. Files may have set the sizes."""
    system = config.system
    needed = 0 if files.pilots is None else int(files.pilots.max()) + 1
    if files.sequences is None and needed > system.num_pilots:
        raise InputError(
            f"layout.pilots.file has an index out of range: it needs {needed} pilots, and "
            f"system.tau_p={system.pilot_slots} holds {system.num_pilots}; correct one of them"
        )
    if system.subcarriers == 1:
        return
    if spare := system.slots % system.subcarriers:
        nearest = (system.tau_d - spare, system.tau_d - spare + system.subcarriers)
        raise InputError(
            f"{system.pilot_slots} pilot and {system.tau_d} data slots do not fill OFDM symbols of "
            f"system.subcarriers={system.subcarriers}; set system.tau_d to "
            f"{' or '.join(str(length) for length in nearest if length > 0)}"
        )
    if config.adc.bits:
        raise InputError(
            "adc.bits cannot apply with system.subcarriers: an ADC rounds the whole band's signal "
            "in time, and a block has only some subcarriers of it; drop one of them"
        )
    if files.subcarriers > 1:
        raise InputError(
            "the subcarriers of channels.file are each a block of their own, so "
            "system.subcarriers cannot apply; drop it"
        )


def check_tracking(config: Config, scene: Scene, methods: Sequence[Method]) -> None:
    for method in methods:
        if method.tracks:
            refuse_large(_tracking_arrays(config, scene, method))
    if not config.estimation.tracking:
        return
    if static := [method.setup.name for method in methods if not method.tracks]:
        able = [name for name, kind in METHODS.items() if kind.traits.tracks_by]
        raise InputError(
            f"{listed(static)} cannot honour estimation.tracking, having one estimate a block; "
            f"use {', '.join(able)}, or a plugin whose estimate has a last axis of slots"
        )
    need_modes = [method.setup.name for method in methods if method.traits.tracks_by == "modes"]
    if need_modes and scene.stages.changes_within_block and not scene.stages.variation:
        raise InputError(
            f"for estimation.tracking, {listed(need_modes)} must know how the slots correlate, and "
            "a plugin for fading.model does not say; use fading.doppler or fading.delay_profile"
        )


def _tracking_arrays(config: Config, scene: Scene, method: Method) -> dict[str, int]:
    """The estimate by slot; and, where they are formed, the equations of all users' modes."""
    aps, antennas, _, users, _, _ = sizes = scene.sizes
    arrays = {"APs × antennas × users × slots": aps * antennas * users * sizes.slots}
    has_rates = config.value("rate.schemes") or config.value("downlink.schemes")
    needs_errors = has_rates or config.detection.fusion != "average"
    traits, variation = method.traits, scene.stages.variation
    if traits.tracks_by == "own" and needs_errors and variation:
        modes = len(variation.modes)
    elif traits.tracks_by == "modes" and (needs_errors or traits.basis == "payload"):
        modes = scene.modes_above_noise
    else:
        return arrays
    rows = max(aps * antennas, sizes.slots)
    return arrays | {"(users × modes)² × slots or antennas": (users * modes) ** 2 * rows}


def check_sizes(config: Config, scene: Scene) -> None:
    """Refuse sizes that do not fit, before any layout is built."""
    sizes, side = scene.sizes, math.isqrt(scene.sizes.aps)
    if config.layout.ap_placement != "random" and side**2 != sizes.aps:
        raise InputError(
            f"{sizes.aps} APs do not fill a square grid; set system.num_aps to {side**2} or "
            f"{(side + 1) ** 2}"
        )
    if config.scores.symbols:
        refuse_large({"APs × RF chains² × slots": sizes.aps * sizes.rf_chains**2 * sizes.slots})
        if config.detection.fusion != "average":
            refuse_large(sizes.per_user_and_sample() | sizes.per_pair_of_users())
        if config.detection.fusion == "centralized":
            refuse_large({"users² × slots": sizes.users**2 * sizes.slots})
        if config.fronthaul.bits:
            refuse_large({"APs × users × slots": sizes.aps * sizes.users * sizes.slots})
    needed, free = _BYTES_PER_LAYOUT_ENTRY * scene.layout_entries, machine.free_memory()
    if needed > free:
        raise InputError(
            f"one layout needs about {machine.gibibytes(needed)} of memory, and "
            f"{machine.gibibytes(free)} is free; lower system.num_aps, or allow more memory"
        )


def check_snr(scene: Scene) -> None:
    strongest = scene.typical_snr.max()
    if not 10 ** (-_MAX_SNR_DB / 10) < strongest < 10 ** (_MAX_SNR_DB / 10):
        raise InputError(
            f"the strongest link's linear SNR, {strongest:.3g}, is outside ±{_MAX_SNR_DB} dB; "
            "check the gains and their units, system.power_dbm and system.noise_dbm"
        )
