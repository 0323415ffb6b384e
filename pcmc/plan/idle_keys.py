"""Keys that are set, and cannot act. They get a warning, since released programs may set them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pcmc.config.keys import flatten, within
from pcmc.config.schema import Config
from pcmc.methods.contract import Method
from pcmc.methods.registry import METHODS
from pcmc.wording import listed


class Condition(NamedTuple):
    """What some keys need in order to act."""

    keys: tuple[str, ...]
    needs: str
    holds: Callable[[Any], Any]


def _only_when(key: str, value: Any, *keys: str) -> Condition:
    return Condition(keys, f"{key}={str(value).lower()}", lambda x: x.value(key) == value)


_GEOMETRY = ("seed", "area", "size_m", "wrap_around", "ap_height_m", "min_distance_m")
_CONDITIONS = (
    _only_when("system.power_control", "fractional", "system.power_exponent"),
    _only_when("system.power_control", "random", "system.power_spread_db"),
    _only_when("fading.correlation", "local_scattering", "fading.azimuth_spread_deg"),
    _only_when("fading.correlation", "local_scattering", "fading.elevation_spread_deg"),
    _only_when("fw.tuner", "gradient", "fw.gradient_steps"),
    _only_when("scores.location", True, "scores.attack_training"),
    _only_when("rate.power", "fractional", "rate.exponent"),
    _only_when("downlink.power", "fractional", "downlink.exponent", "downlink.kappa"),
    _only_when("layout.units", "db_over_noise", "layout.reference_power_dbm"),
    Condition(("energy.phase_shifter_mw",), "beams", lambda x: "beams" in x.system.front_end),
    Condition(("energy.switch_mw",), "switches", lambda x: "beams" not in x.system.front_end),
    Condition(("channels.gain_db",), "channels.file", lambda x: x.channels.file),
    Condition(("fronthaul.unquantised",), "fronthaul.bits", lambda x: x.fronthaul.bits),
    Condition(
        ("stop.check_every",),
        "stop.relative_width or stop.symbol_errors",
        lambda x: x.stop.relative_width or x.stop.symbol_errors,
    ),
    Condition(
        tuple(f"layout.{key}" for key in (*_GEOMETRY, "path_loss", "shadowing")),
        "a drawn layout, in place of layout.file or channels.file",
        lambda x: not (x.layout.file or x.channels.file),
    ),
)


def idle_key_warnings(
    configs: Sequence[Config], defaults: Config, read: Sequence[tuple[Method, tuple[str, ...]]]
) -> list[str]:
    """`configs` are those of the points, and `read` has the optional keys of each simulation."""
    usual, points = flatten(defaults.model_dump()), [flatten(x.model_dump()) for x in configs]
    swept = {configs[0].sweep.axis, *configs[0].sweep.grid}
    # Scenarios set the layout's keys, so only sweeping one of those shows an intention.
    chosen = [
        key
        for key, default in usual.items()
        if key in swept or (not within(key, ("layout",)) and points[0].get(key) != default)
    ]
    of_methods = [each.key for kind in METHODS.values() for each in kind.settings]
    optional = ("privacy", "knowledge", "eigensolver", *of_methods)
    idle: dict[str, list[str]] = {}
    for key in chosen:
        is_read = any(within(key, keys) and key not in x.traits.ignores for x, keys in read)
        unmet = [x for x in _CONDITIONS if within(key, x.keys) and not any(map(x.holds, configs))]
        if within(key, optional) and not is_read:
            idle.setdefault("a method that reads it", []).append(key)
        elif unmet:
            idle.setdefault(unmet[0].needs, []).append(key)
    return [
        f"warning: {listed(keys)} cannot change this run without {needs}"
        for needs, keys in idle.items()
    ]
