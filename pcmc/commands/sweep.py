"""Run a sweep: `python -m pcmc.sweep +experiment=vs_tau_d`."""

import os
import sys

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from pcmc.commands.endings import ending_promptly, short_errors, spell_out_symbols
from pcmc.config.composition import explain, from_hydra
from pcmc.config.overrides import quoted_if_needed
from pcmc.engine.devices import configure_process
from pcmc.paths import CONF_DIR
from pcmc.pipeline.sweep import run

# With an output_dir, Hydra is left no empty run folder to create.
OmegaConf.register_new_resolver(
    "pcmc_run_dir", lambda chosen, default: "." if chosen else default, replace=True
)


@hydra.main(config_path=str(CONF_DIR), config_name="config", version_base="1.3")
def _job(composed: DictConfig) -> None:
    job = HydraConfig.get()
    with short_errors():
        overridden = [override.lstrip("+").partition("=")[0] for override in job.overrides.task]
        config = from_hydra(composed, overridden)
    folder = config.output_dir or job.runtime.output_dir
    then = f"run the same command with output_dir={folder} to continue"
    with short_errors(then), ending_promptly(then) as stop:
        configure_process(
            config.cpu_devices, vectorize=config.vectorize is True, device=config.device
        )
        run(
            config.model_copy(update={"output_dir": folder}),
            {},
            quiet=False,
            on_lost=stop,
            ahead=True,
        )


def main() -> None:
    spell_out_symbols()
    # Hydra then raises its errors, where it would print them with its search path.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv[1:] = [quoted_if_needed(argument) for argument in sys.argv[1:]]
    try:
        _job()
    except HydraException as error:
        sys.exit(f"error: {explain(error)}")
