"""From Hydra's groups and overrides to a Config."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pcmc.config.keys import flatten, with_values
from pcmc.config.schema import Config
from pcmc.config.validation import validate
from pcmc.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def from_hydra(
    composed: DictConfig, overridden: Collection[str], values: Mapping[str, Any] | None = None
) -> Config:
    """Apply `values`, then validate. Overriding the swept key narrows the sweep to that value."""
    try:
        resolved = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(str(error).splitlines()[0]) from None
    settings = with_values(cast(dict[str, Any], resolved), values or {})
    flat = flatten(settings)
    axis = flat.get("sweep.axis")
    if isinstance(axis, str) and axis in overridden and "sweep.values" not in overridden:
        settings = with_values(settings, {"sweep.values": [flat.get(axis)]})
    return validate(Config, settings)


def from_python(experiment: str | None, scenario: str | None, values: Mapping[str, Any]) -> Config:
    groups = {"+experiment": experiment, "scenario": scenario}
    overrides = [f"{group}={name}" for group, name in groups.items() if name]
    # The caller may be inside a Hydra application of their own.
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            composed = compose("config", overrides)
    except HydraException as error:
        raise InputError(str(error).partition("Config search path")[0].strip()) from None
    finally:
        GlobalHydra.instance().hydra = callers_hydra
    flat = {key: _plain(value) for key, value in flatten(values).items()}
    return from_hydra(composed, flat, flat)


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
