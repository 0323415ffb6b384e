"""Check the folders and the settings that Hydra is about to use, before it starts any job."""

import itertools
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, open_dict

from pcmc.commands.exit_handling import short_errors
from pcmc.config.composition import from_hydra, overridden_keys
from pcmc.errors import InputError
from pcmc.measurements.registry import config_schema
from pcmc.plan.checks import check_names

_MOST_JOBS_CHECKED = 100


class FolderCheck(Callback):
    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        with short_errors():
            _make(config.hydra.run.dir, "output_dir")

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        with short_errors():
            _refuse_shared_folder(config)
            _check_jobs(config)
            _make(config.hydra.sweep.dir, "hydra.sweep.dir")


def _make(folder: str, key: str) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {Path(folder).absolute()} ({error.strerror}); "
            f"set {key} to one that you may write to"
        ) from None


def _overrides(config: DictConfig) -> list[Override]:
    listed = [
        f"{key}={values}" for key, values in (config.hydra.sweeper.get("params") or {}).items()
    ]
    return OverridesParser.create().parse_overrides([*listed, *config.hydra.overrides.task])


def _check_jobs(config: DictConfig) -> None:
    """Refuse a bad value before any job waits in a queue. Files and sizes are a job's to check."""
    overrides = _overrides(config)
    if any(each.is_sweep_override() and not each.is_discrete_sweep() for each in overrides):
        return
    choices = [
        [f"{each.get_key_element()}={value}" for value in each.sweep_string_iterator()]
        if each.is_sweep_override()
        else [each.input_line or ""]
        for each in overrides
    ]
    loader = GlobalHydra.instance().config_loader()
    for job in itertools.islice(itertools.product(*choices), _MOST_JOBS_CHECKED):
        composed = loader.load_sweep_config(config, list(job))
        with open_dict(composed):
            del composed["hydra"]
        # Such a value is known only once the job has started.
        if "${hydra" not in OmegaConf.to_yaml(composed):
            check_names(from_hydra(config_schema(), composed, overridden_keys(job)))


def _refuse_shared_folder(config: DictConfig) -> None:
    """Each job would replace the table of the one before."""
    overrides = _overrides(config)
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
