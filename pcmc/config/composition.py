"""From Hydra's groups and overrides to a Config."""

import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pcmc.config.keys import flatten, with_values, within
from pcmc.config.schema import USER_SECTIONS, Config, default_settings
from pcmc.config.validation import suggestion, validate
from pcmc.errors import InputError
from pcmc.paths import CONF_DIR


def from_hydra(
    schema: type[Config],
    composed: DictConfig,
    overridden: Collection[str],
    values: Mapping[str, Any] | None = None,
) -> Config:
    """Apply `values`, then validate. Overriding the swept key narrows the sweep to that value."""
    try:
        resolved = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(str(error).splitlines()[0]) from None
    settings = with_values(cast(dict[str, Any], resolved), values or {})
    if "channels.axes" in overridden and "channels.axes_stated" not in overridden:
        settings = with_values(settings, {"channels.axes_stated": True})
    flat = flatten(settings)
    axis = flat.get("sweep.axis")
    if isinstance(axis, str) and f"sweep.grid.{axis}" in flat and "sweep.axis" not in overridden:
        # The grid takes over an experiment's axis.
        settings = with_values(settings, {"sweep.axis": None, "sweep.values": []})
    elif isinstance(axis, str) and axis in overridden and "sweep.values" not in overridden:
        settings = with_values(settings, {"sweep.values": [flat.get(axis)]})
    return validate(schema, settings)


def from_python(
    schema: type[Config], experiment: str | None, scenario: str | None, values: Mapping[str, Any]
) -> Config:
    flat = {key: plain(value) for key, value in flatten(values).items()}
    groups = {"+experiment": experiment, "scenario": scenario}
    overrides = tuple(f"{group}={name}" for group, name in groups.items() if name)
    return from_hydra(schema, _compose(schema, overrides), flat, flat)


def from_overrides(schema: type[Config], overrides: Sequence[str]) -> Config:
    """The config of a command line's keys, outside Hydra's own `main`."""
    return from_hydra(schema, _compose(schema, tuple(overrides)), overridden_keys(overrides))


def give_hydra_defaults(schema: type[Config]) -> None:
    """Store the declared defaults where conf/config.yaml looks for them."""
    ConfigStore.instance().store("declared_defaults", default_settings(schema), provider="pcmc")


@functools.lru_cache(maxsize=32)
def _compose(schema: type[Config], overrides: tuple[str, ...]) -> DictConfig:
    give_hydra_defaults(schema)
    # The caller may be inside a Hydra application of their own.
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            return compose("config", list(overrides))
    except HydraException as error:
        raise InputError(explain(error, schema)) from None
    finally:
        GlobalHydra.instance().hydra = callers_hydra


def explain(error: HydraException, schema: type[Config]) -> str:
    """Hydra's error in one line, with the nearest name that is right."""
    text = str(error).partition("Config search path")[0].strip()
    if missing := re.search(r"Could not find '([\w/]+)/([^'/]*)'", text):
        (group, name), options = missing.groups(), getattr(error, "options", None) or []
        if group == "hydra/launcher" and not suggestion(name, options):
            remedy = "pcmc's [slurm] extra" if "submitit" in name else f"hydra-{name}-launcher"
            return f"the launcher {name} is not installed; install {remedy}"
        return (
            f"there is no {group} {name!r}{suggestion(name, options)}; choose from "
            f"{', '.join(options)}"
        )
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override}; check its brackets, and quote any name inside them"
    if (unknown := re.search(r"Could not override '([^']*)'", text)) is None:
        return " ".join(text.split("\nSee ")[0].split())
    key = unknown[1]
    if key == "experiment":
        return "an experiment is added with a plus, as in +experiment=vs_tau_d"
    keys = [*flatten(default_settings(schema)), "scenario", "+experiment"]
    if key in keys or within(key, (*USER_SECTIONS, "sweep.grid")):
        return f"{key} is a new entry; add it with a plus, as in +{key}=..."
    return f"{key} is not a setting{suggestion(key, keys)}; --help lists the common ones"


def plain(value: Any) -> Any:
    """Paths, ranges and arrays as the text and lists that a config holds."""
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def overridden_keys(overrides: Iterable[str]) -> list[str]:
    return [override.lstrip("+").partition("=")[0] for override in overrides]
