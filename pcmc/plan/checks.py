"""Refuse whatever cannot run, before any of it does."""

from pcmc import machine
from pcmc.config.schema import Attack, Config
from pcmc.config.validation import suggestion
from pcmc.errors import InputError
from pcmc.methods.registry import METHODS, refuse_large
from pcmc.plan.rates import check_rates
from pcmc.plan.scene import Scene
from pcmc.plan.sources import Sources

_MAX_SNR_DB = 250
_BYTES_PER_LAYOUT_ENTRY = 128


def check_names(config: Config) -> None:
    known = [*METHODS, *config.estimators]
    for name in config.estimators:
        if name in METHODS:
            raise InputError(f"estimators.{name} hides a built-in method; give it another name")
    for name in config.methods:
        if name not in known:
            raise InputError(
                f"unknown method {name!r}{suggestion(name, known)}; choose from {', '.join(known)}"
            )
        if config.methods.count(name) > 1:
            raise InputError(f"methods lists {name} twice; list it once")
    for name in set(config.fronthaul.unquantised) - set(known):
        raise InputError(
            f"fronthaul.unquantised lists {name!r}{suggestion(name, known)}; list only methods"
        )


def check_tables(config: Config) -> None:
    """A table of gains or channels leaves no room for geometry."""
    layout = config.layout
    tables = [
        key for key, file in (("layout", layout.file), ("channels", config.channels.file)) if file
    ]
    geometric = {
        "channels.file": len(tables) == 2,
        "layout.ap_positions.file": layout.ap_positions.file,
        "layout.user_positions.file": layout.user_positions.file,
        "layout.count": layout.count > 1 and not layout.file,
        "layout.redraw_users": layout.redraw_users,
        "fading.correlation or fading.rician_k": config.fading.needs_angles,
        "scores.location": config.scores.location,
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
        ("layout.correlation", "channels.file"): layout.correlation.file and config.channels.file,
        ("layout.pilots", "system.pilot_assignment"): (
            layout.pilots.file and config.system.pilot_assignment != "cyclic"
        ),
    }
    for (section, key), is_set in settled.items():
        if is_set:
            raise InputError(f"{section}.file and {key} decide the same thing; drop one of them")


def check_sources(config: Config, sources: Sources) -> None:
    for key in {config.sweep.axis, *config.sweep.grid} & sources.sizes.keys() - {"layout.units"}:
        raise InputError(f"a file sets {key}, so it cannot be swept; sweep another key")
    if sources.channels is not None and len(sources.channels) < config.realizations:
        raise InputError(
            f"{config.channels.file} holds {len(sources.channels)} realizations, fewer than "
            f"realizations={config.realizations}; set realizations={len(sources.channels)}, or "
            f"check channels.axes"
        )


def check_sizes(config: Config, scene: Scene) -> None:
    """Before any layout is built."""
    sizes = scene.sizes
    if config.scores.spectral_efficiency:
        refuse_large(sizes.edges())
    if scene.is_correlated:
        refuse_large({"APs × (users × antennas)²": sizes.aps * (sizes.users * sizes.antennas) ** 2})
    if config.scores.location and not (
        config.layout.redraw_users and config.layout.count == 1 and sizes.aps <= 1000
    ):
        raise InputError(
            "scores.location needs layout.redraw_users=true, layout.count=1 and at most 1000 APs; "
            "start from +experiment=location_attack"
        )
    if not config.scores.location and (config.attack != Attack() or config.trust_table):
        raise InputError(
            "the attack keys and trust_table need scores.location=true; "
            "start from +experiment=location_attack"
        )
    if config.attack.known_users >= sizes.users:
        raise InputError(
            f"attack.known_users={config.attack.known_users} leaves none of the {sizes.users} "
            f"users to find; set it to {sizes.users - 1} or fewer"
        )
    needed, free = _BYTES_PER_LAYOUT_ENTRY * scene.layout_entries, machine.free_memory()
    if needed > free:
        raise InputError(
            f"one layout needs about {machine.gibibytes(needed)} of memory, and "
            f"{machine.gibibytes(free)} is free; lower system.num_aps, or allow more memory"
        )


def check_scene(config: Config, scene: Scene) -> None:
    check_rates(config, scene)
    strongest = scene.typical_snr.max()
    if not 10 ** (-_MAX_SNR_DB / 10) < strongest < 10 ** (_MAX_SNR_DB / 10):
        raise InputError(
            f"the strongest link's linear SNR, {strongest:.3g}, is outside ±{_MAX_SNR_DB} dB; "
            "check the gains and their units, system.power_dbm and system.noise_dbm"
        )
