"""Run a sweep: `python -m pcmc.sweep +experiment=vs_tau_d`."""

import os
import sys
from pathlib import Path

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pcmc.commands.exit_handling import (
    ending_promptly,
    short_errors,
    spell_out_symbols,
    without_waiting_for_threads,
)
from pcmc.config.composition import explain, from_hydra, give_hydra_defaults, overridden_keys
from pcmc.config.listing import key_lines
from pcmc.config.overrides import quoted_if_needed, with_lists
from pcmc.config.repeating import as_command
from pcmc.config.schema import Config
from pcmc.config.yaml_files import decimal_yaml
from pcmc.engine.devices import configure_process
from pcmc.errors import InputError
from pcmc.measurements.registry import config_schema
from pcmc.paths import CONF_DIR
from pcmc.pipeline.dry_run import dry_run
from pcmc.pipeline.sweep import run
from pcmc.plan.user_code import UserCode, allow_local_plugins
from pcmc.report.terminal import Terminal

_DRY_RUN = "--dry-run"

# With an output_dir, Hydra is left no empty run folder to create.
OmegaConf.register_new_resolver(
    "pcmc_run_dir", lambda chosen, default: "." if chosen else default, replace=True
)
_with_hydra = hydra.main(config_path=str(CONF_DIR), config_name="config", version_base="1.3")


def _configured(composed: DictConfig) -> Config:
    config = from_hydra(
        config_schema(), composed, overridden_keys(HydraConfig.get().overrides.task)
    )
    vectorize = config.vectorize is True
    Terminal().say(
        *configure_process(config.cpu_devices, vectorize=vectorize, device=config.device)
    )
    return config


def _near_here(folder: str) -> str:
    """From the working folder, if it lies within. Hydra has made it absolute."""
    path = Path(folder)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


@_with_hydra
def _job(composed: DictConfig) -> None:
    config, job = _configured(composed), HydraConfig.get()
    folder = config.output_dir or _near_here(job.runtime.output_dir)
    then = f"run the same command with output_dir={folder} to continue"
    config = config.model_copy(update={"output_dir": folder})
    own_folders = (x.path for x in job.runtime.config_sources if x.provider == "command-line")
    command = as_command(job.overrides.task, map(_near_here, own_folders))
    if config.distributed.processes > 1 and job.mode == RunMode.RUN:
        with without_waiting_for_threads(), short_errors(then), ending_promptly(then):
            run(config, UserCode(), command, quiet=False, own_process=True)
    failure = None
    with short_errors(then), ending_promptly(then):
        try:
            run(config, UserCode(), command, quiet=False, own_process=True)
        except InputError as error:
            failure = InputError(str(error))
    # A launcher hands an exception back to `main`, where it would show a traceback for an exit.
    if failure:
        raise failure


@_with_hydra
def _dry_run(composed: DictConfig) -> None:
    dry_run(_configured(composed))


def _for_hydra(arguments: list[str], *, is_dry: bool) -> list[str]:
    """The overrides, then the flags: Hydra takes overrides only in one unbroken run."""
    parsed = get_args_parser().parse_intermixed_args(arguments)
    if is_dry and parsed.multirun:
        raise InputError("--dry-run plans one job; drop --multirun, and give each key one value")
    flags = [word for word in arguments if word not in parsed.overrides]
    overrides = [quoted_if_needed(with_lists(word)) for word in parsed.overrides]
    return [*(["hydra.run.dir=."] if is_dry else []), *overrides, *flags]


def main() -> None:
    spell_out_symbols()
    # Hydra then raises its errors, where it would print them with its search path.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    if "--keys" in sys.argv:
        Terminal().say(*key_lines(config_schema()))
        return
    is_dry = _DRY_RUN in sys.argv
    give_hydra_defaults(config_schema())
    with short_errors(), decimal_yaml():
        allow_local_plugins()
        words = ["profile=true" if word == "--profile" else word for word in sys.argv[1:]]
        sys.argv[1:] = _for_hydra([word for word in words if word != _DRY_RUN], is_dry=is_dry)
        try:
            if is_dry:
                _dry_run()
            else:
                _job()
        except HydraException as error:
            sys.exit(f"error: {explain(error, config_schema())}")
