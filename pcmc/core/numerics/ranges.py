"""The values that an argument of a public function may take."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.errors import ArgumentError


class Range(NamedTuple):
    low: float
    high: float
    wording: str
    # A NaN in one AP's data is that AP's fault: it shows in its output, and stops no other.
    passes_nan: bool = False

    def holds(self, value: Any) -> Any:
        return (value >= self.low) & (value <= self.high)


_LARGEST, _SMALLEST = float(np.finfo(float).max), float(np.finfo(float).tiny)
FINITE = Range(-_LARGEST, _LARGEST, "finite")
ANY_REAL = Range(-math.inf, math.inf, "a real number", passes_nan=True)
POSITIVE = Range(_SMALLEST, _LARGEST, "positive and finite")
NON_NEGATIVE = Range(0, _LARGEST, "zero or more, and finite")
UNLIMITED = Range(0, math.inf, "zero or more")
COUNT = Range(1, _LARGEST, "at least 1")
PROBABILITY = Range(_SMALLEST, math.nextafter(1, 0), "above 0 and below 1")
GAIN = Range(0, math.inf, "zero or more: linear, not dB", passes_nan=True)


def check_range(name: str, value: Any, allowed: Range) -> None:
    """Refuse a value outside the range. A traced value cannot be checked, and passes."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    if value is None or traced:
        return
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ArgumentError(f"`{name}` must be a real number, not {value!r}") from None
    bad = ~allowed.holds(values) & ~(np.isnan(values) & allowed.passes_nan)
    if bad.any():
        raise ArgumentError(f"`{name}` must be {allowed.wording}, not {values[bad].flat[0]:g}")


def nan_unless(result: Array, *conditions: Any) -> Array:
    """For traced arguments: no noise or ε at all is safer than a wrong one."""
    for condition in conditions:
        result = jnp.where(condition, result, jnp.nan)
    return result
