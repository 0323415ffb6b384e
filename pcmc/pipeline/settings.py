"""The whole config, with the keys of every method and measurement, and the plan that it gives."""

from collections.abc import Mapping
from typing import Any

from pcmc.config.composition import from_python
from pcmc.config.schema import Config
from pcmc.config.validation import changed
from pcmc.errors import InputError
from pcmc.measurements.registry import MEASUREMENTS, check_score_names, config_schema
from pcmc.plan.planning import Plan, make_plan
from pcmc.plan.points import points
from pcmc.plan.user_code import UserCode


def compose(
    settings: Mapping[str, Any] | None = None,
    experiment: str | None = None,
    scenario: str | None = None,
    user_code: UserCode | None = None,
) -> Config:
    """The config for settings from Python. Estimators join the methods, unless those are listed."""
    settings, given = settings or {}, (user_code or UserCode()).given
    config = from_python(config_schema(), experiment, scenario, settings)
    values: dict[str, Any] = {
        section: {name: {} for name in functions or {}} | config.value(section)
        for section, functions in given.items()
    }
    if "methods" not in settings:
        values["methods"] = (*config.methods, *(given["estimators"] or {}))
    return changed(config, values)


def plan_sweep(config: Config, user_code: UserCode | None = None) -> Plan:
    if config.value("scores.own") or "scores.own" in config.sweep.grid:
        for each in experiment_points(config):
            check_score_names(each)
    return make_plan(config, MEASUREMENTS, user_code or UserCode())


def experiment_points(config: Config) -> list[Config]:
    """The config at each point of its sweep."""
    return [each for _, each in points(config)]


def only_point(config: Config, user: str) -> Config:
    """The config of a sweep of one point. `user` names what cannot take more."""
    point, *others = experiment_points(config)
    if others:
        key = config.sweep.axis or next(iter(config.sweep.grid))
        raise InputError(
            f"{user} is of one point, and these settings sweep {key}; give it one value"
        )
    return point
