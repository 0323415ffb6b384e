"""The points of a sweep."""

import itertools
import math
from typing import Any, NamedTuple

from pcmc.config.declaration import Affects
from pcmc.config.keys import flatten
from pcmc.config.schema import Config
from pcmc.config.validation import changed, suggestion
from pcmc.errors import InputError

_MOST_POINTS = 10_000


class Coordinates(NamedTuple):
    """The swept value, or None without an axis; and the value of each key of the grid."""

    value: float | None
    grid: dict[str, Any]


def points(config: Config) -> list[tuple[Coordinates, Config]]:
    """Each point, and the config with its values set."""
    settings = flatten(config.model_dump())
    sweepable = {
        key: value for key, value in settings.items() if config.affects(key) != Affects.NOTHING
    }
    axis, grid, values = config.sweep.axis, config.sweep.grid, _axis_values(config, sweepable)
    for key, listed in grid.items():
        # A process runs at one precision.
        if key not in sweepable or key in (axis, "precision"):
            raise InputError(
                f"sweep.grid cannot vary {key}{suggestion(key, sweepable.keys() - {key})}; use a "
                "key such as system.modulation that is not the sweep's axis, or --multirun"
            )
        if len(set(map(str, listed))) < len(listed):
            raise InputError(f"sweep.grid repeats a value of {key}; list each once")
    if (count := len(values) * math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points; list at most {_MOST_POINTS:,} in all")
    combinations = [
        dict(zip(grid, chosen, strict=True)) for chosen in itertools.product(*grid.values())
    ]
    return [
        (Coordinates(value, chosen), changed(config, chosen | ({axis: value} if axis else {})))
        for chosen in combinations
        for value in values
    ]


def _axis_values(config: Config, sweepable: dict[str, Any]) -> list[Any]:
    axis = config.sweep.axis
    if axis is None:
        return [None]
    numeric = {
        key: value
        for key, value in sweepable.items()
        if config.affects(key) != Affects.READING
        if value in (None, "auto") or type(value) in (int, float)
    }
    if axis not in numeric:
        raise InputError(
            f"sweep.axis={axis} is not a numeric setting{suggestion(axis, numeric)}; "
            "use a key such as privacy.epsilon or system.tau_d, or sweep.grid"
        )
    keep_whole = not isinstance(numeric[axis], float)
    return [int(v) if keep_whole and v.is_integer() else v for v in config.sweep.values]
