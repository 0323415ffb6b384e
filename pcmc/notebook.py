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
    """The rows of results.csv, ready for `pandas.DataFrame`.

    `settings` takes the command line's keys, dotted or nested. Files are written only if it
    names an `output_dir`. `estimators` join the methods, unless `settings` lists those itself.
    """
    # Imported here, so that importing pcmc loads neither Hydra nor Matplotlib.
    from pcmc.config.composition import from_python
    from pcmc.config.validation import changed
    from pcmc.pipeline import run

    settings, estimators = settings or {}, estimators or {}
    config = from_python(experiment, scenario, settings)
    methods = config.methods if "methods" in settings else (*config.methods, *estimators)
    named: dict[str, Any] = {name: {} for name in estimators} | config.estimators
    return run(changed(config, {"methods": methods, "estimators": named}), estimators, quiet=quiet)
