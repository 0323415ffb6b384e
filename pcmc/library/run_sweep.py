"""Sweeps from Python."""

from collections.abc import Callable, Mapping
from typing import Any

from pcmc.core.estimators.interface import Estimator
from pcmc.core.model.network import Network


def run_sweep(
    settings: Mapping[str, Any] | None = None,
    *,
    experiment: str | None = None,
    scenario: str | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    quiet: bool = False,
    policies: Mapping[str, Callable[[Network], Any]] | None = None,
    client: Any = None,
    plugins: Mapping[str, Callable[..., Any]] | None = None,
) -> list[dict[str, Any]]:
    """A whole sweep, as `python -m pcmc.sweep` runs it. docs/configuration.md has the keys.

    Args:
        settings: The command line's keys, dotted or nested. Files are written only if it names
            an `output_dir`.
        experiment: The name of an experiment, such as "vs_epsilon".
        scenario: The name of a scenario, such as "foundations".
        estimators: An older spelling of `plugins`. These join the methods, unless `settings`
            lists those itself.
        quiet: True prints nothing.
        policies: An older spelling of `plugins`, for rules.
        client: A Dask client, whose workers then do the computing.
        plugins: Your own functions, by name. The key that names one, such as `methods` or
            `system.front_end`, gives its role: see docs/research.md.

    Returns:
        The rows of results.csv, as dictionaries.

    Examples:
        >>> import pcmc
        >>> settings = {"methods": ["pilot_only"], "system.num_aps": 10, "realizations": 20}
        >>> (row,) = pcmc.run_sweep(settings, quiet=True)
        >>> row["method"], row["nmse_lo"] < row["nmse"] < row["nmse_hi"]
        ('pilot_only', True)
    """
    # Imported here, so that importing pcmc loads neither Hydra nor Matplotlib.
    from pcmc.config.repeating import as_call
    from pcmc.pipeline.settings import compose
    from pcmc.pipeline.sweep import run
    from pcmc.plan.user_code import UserCode

    code = UserCode(estimators, policies, plugins)
    config = compose(settings, experiment, scenario, code)
    call = as_call(settings or {}, {"experiment": experiment, "scenario": scenario}, code.given)
    return run(config, code, call, quiet=quiet, client=client)
