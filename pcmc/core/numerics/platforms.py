"""Code that is written one way for a CPU, and another way for an accelerator."""

from collections.abc import Callable
from typing import Any, Literal

import jax
from jax import lax

Branches = Literal["cpu", "accelerator"]
# `with tracing_for(branches):` traces only those. Either kind runs on any device, so that a CPU can
# check an accelerator's. Outside it both are traced, and the device decides.
tracing_for = jax.make_user_context(None)


def by_platform(*operands: Any, cpu: Callable[..., Any], default: Callable[..., Any]) -> Any:
    """`cpu(*operands)` on a CPU, and `default(*operands)` on an accelerator."""
    if tracing_for.value is None:
        return lax.platform_dependent(*operands, cpu=cpu, default=default)
    return cpu(*operands) if tracing_for.value == "cpu" else default(*operands)
