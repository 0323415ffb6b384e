"""Trace-time checks of public functions, driven by their jaxtyping annotations."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import AbstractArray, Array, PRNGKeyArray, Real, jaxtyped

from pcmc.core.numerics.meshes import with_automatic_sharding
from pcmc.core.numerics.ranges import Range, check_range
from pcmc.errors import ArgumentError

Scalar: TypeAlias = Real[Array, ""] | float
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checked(
    **ranges: Range,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A decorator for public functions, given the range of each real argument.

    It accepts NumPy arrays, names the argument that does not fit, and keeps TF32 out of products.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            call = signature.bind(*args, **kwargs)
            shapes: list[str] = []
            with jaxtyped("context"):
                for name, value in call.arguments.items():
                    hint = signature.parameters[name].annotation
                    call.arguments[name] = _accept(name, value, hint, shapes)
                    if name in ranges:
                        check_range(name, value, ranges[name])
            with jax.default_matmul_precision("highest"):
                return with_automatic_sharding(function, *call.args, **call.kwargs)

        wrapper.ranges = ranges  # type: ignore[attr-defined]
        return wrapper

    return decorate


def _accept(name: str, value: Any, hint: Any, shapes: list[str]) -> Any:
    options = get_args(hint) or (hint,)
    arrays = [o for o in options if isinstance(o, type) and issubclass(o, AbstractArray)]
    if not arrays or (value is None and type(None) in options):
        return value
    if hint == PRNGKeyArray:
        require(
            isinstance(value, tuple(arrays)), f"`{name}` must be one key, as from jax.random.key(0)"
        )
        return value
    if float in options and isinstance(value, int | float | np.floating | np.integer):
        # Left in double precision: a power in physical units can underflow float32.
        return float(value)
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"`{name}` must be an array, not {type(value).__name__}") from None
    if not isinstance(array, tuple(arrays)):
        expected = f"{arrays[0].dtype.__name__.lower()} with shape ({arrays[0].dim_str})"
        given = f", where {', '.join(shapes)}" if shapes else ""
        raise ArgumentError(
            f"`{name}` must be {expected}, but is {array.dtype} with shape {array.shape}{given}"
        )
    if array.ndim:
        shapes.append(f"`{name}` has shape {array.shape}")
    return array


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ArgumentError(message)


def require_count(name: str, value: Any, most: float = math.inf) -> None:
    """Sizes decide shapes, so they must be plain integers even under `jit`."""
    limit = f"from 1 to {most}" if math.isfinite(most) else "of at least 1"
    require(
        isinstance(value, int | np.integer) and 1 <= int(value) <= most,
        f"`{name}` must be a static integer {limit}, not {value!r}",
    )


def require_per_round(name: str, value: Any, rounds: int) -> None:
    shape = () if value is None else jnp.asarray(value).shape
    require(
        shape in ((), (rounds,)),
        f"`{name}` must be one number, or one for each of {rounds} rounds, not of shape {shape}",
    )
