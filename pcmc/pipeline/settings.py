"""The whole config, with the keys of every method and measurement, and the plan that it gives."""

from collections.abc import Callable, Mapping
from typing import Any

from pcmc.config.composition import from_python
from pcmc.config.schema import Config, extended_config
from pcmc.config.validation import changed
from pcmc.measurements.registry import MEASUREMENTS
from pcmc.plan.planning import Plan, added_settings, experiment_keys, make_plan
from pcmc.plan.points import points
from pcmc.plan.user_code import UserCode

Functions = Mapping[str, Callable[..., Any]]


def config_schema() -> type[Config]:
    return extended_config(added_settings(MEASUREMENTS))


def compose(
    settings: Mapping[str, Any] | None = None,
    experiment: str | None = None,
    scenario: str | None = None,
    estimators: Functions | None = None,
    policies: Functions | None = None,
) -> Config:
    """The config for settings from Python. Estimators join the methods, unless those are listed."""
    settings, estimators = settings or {}, estimators or {}
    config = from_python(config_schema(), experiment, scenario, settings)
    return changed(
        config,
        {
            "methods": config.methods if "methods" in settings else (*config.methods, *estimators),
            "estimators": {name: {} for name in estimators} | config.estimators,
            "policies": {name: {} for name in policies or {}} | config.policies,
        },
    )


def plan_sweep(config: Config, user_code: UserCode | None = None) -> Plan:
    return make_plan(config, MEASUREMENTS, user_code or UserCode())


def experiment_points(config: Config) -> list[Config]:
    """The config at each point of its sweep."""
    return [each for _, each in points(config, experiment_keys(MEASUREMENTS))]
