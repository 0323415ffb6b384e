"""The points of a sweep."""

from pcmc.config.keys import flatten, within
from pcmc.config.schema import Config
from pcmc.config.validation import changed, suggestion
from pcmc.errors import InputError
from pcmc.plan.identity import FILE_KEYS, PER_METHOD, SHARED

_SWEEPABLE = (*SHARED, *PER_METHOD, "estimators", "realizations", "batch_size", "stop")


def points(config: Config) -> list[tuple[float | None, Config]]:
    """Each swept value, and the config with that value set."""
    axis = config.sweep.axis
    if axis is None:
        return [(None, config)]
    numeric = {
        key: value
        for key, value in flatten(config.model_dump()).items()
        if within(key, _SWEEPABLE)
        and not within(key, FILE_KEYS)
        and (value in (None, "auto") or type(value) in (int, float))
    }
    if axis not in numeric:
        raise InputError(
            f"sweep.axis={axis} is not a numeric setting{suggestion(axis, numeric)}; "
            "use a key such as privacy.epsilon or system.tau_d"
        )
    keep_whole = not isinstance(numeric[axis], float)
    values = [int(v) if keep_whole and v.is_integer() else v for v in config.sweep.values]
    return [(value, changed(config, {axis: value})) for value in values]
