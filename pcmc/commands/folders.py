"""Check the folders that Hydra is about to use, before it starts any job."""

from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from pcmc.commands.endings import short_errors
from pcmc.errors import InputError


class FolderCheck(Callback):
    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        with short_errors():
            _make(config.hydra.run.dir, "output_dir")

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        with short_errors():
            _refuse_shared_folder(config)
            _make(config.hydra.sweep.dir, "hydra.sweep.dir")


def _make(folder: str, key: str) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {Path(folder).absolute()} ({error.strerror}); "
            f"set {key} to one that you may write to"
        ) from None


def _refuse_shared_folder(config: DictConfig) -> None:
    """Each job would replace the table of the one before."""
    listed = [
        f"{key}={values}" for key, values in (config.hydra.sweeper.get("params") or {}).items()
    ]
    overrides = OverridesParser.create().parse_overrides([*listed, *config.hydra.overrides.task])
    swept = [each.key_or_group for each in overrides if each.is_sweep_override()]
    unresolved: Any = OmegaConf.to_container(config)
    folder = "" if "output_dir" in swept else str(unresolved["output_dir"] or "")
    if not (folder or "output_dir" in swept) or "${hydra" in folder:
        return
    if shared := [key for key in swept if key != "output_dir" and f"${{{key}}}" not in folder]:
        raise InputError(
            f"the jobs for each {shared[0]} would share one output_dir, and only the last one's "
            "rows would stay; use hydra.sweep.dir in its place and join the jobs with pcmc.merge, "
            "or drop --multirun and use sweep.axis and sweep.values"
        )
