"""Sweeps from Python."""

from collections.abc import Mapping
from typing import Any

from pcmc.estimators.interface import Estimator


def run_sweep(
    settings: Mapping[str, Any] | None = None,
    *,
    experiment: str | None = None,
    scenario: str | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    quiet: bool = False,
) -> list[dict[str, Any]]:
    """A whole sweep, as `python -m pcmc.sweep` runs it. docs/configuration.md has the keys.

    Args:
        settings: The command line's keys, dotted or nested. Files are written only if it names
            an `output_dir`.
        experiment: The name of an experiment, such as "vs_epsilon".
        scenario: The name of a scenario, such as "foundations".
        estimators: Your own, by name. They join the methods, unless `settings` lists those itself.
        quiet: True prints nothing.

    Returns:
        The rows of results.csv, ready for `pandas.DataFrame`.

    Example:
        >>> import pcmc
        >>> settings = {"methods": ["pilot_only"], "system.num_aps": 10, "realizations": 20}
        >>> (row,) = pcmc.run_sweep(settings, quiet=True)
        >>> row["method"], row["nmse_lo"] < row["nmse"] < row["nmse_hi"]
        ('pilot_only', True)
    """
    # Imported here, so that importing pcmc loads neither Hydra nor Matplotlib.
    from pcmc.config.composition import from_python
    from pcmc.config.validation import changed
    from pcmc.pipeline.sweep import run

    settings, estimators = settings or {}, estimators or {}
    config = from_python(experiment, scenario, settings)
    methods = config.methods if "methods" in settings else (*config.methods, *estimators)
    named: dict[str, Any] = {name: {} for name in estimators} | config.estimators
    return run(changed(config, {"methods": methods, "estimators": named}), estimators, quiet=quiet)
