"""Options of XLA that change results, and not only speed."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from pcmc.core.numerics.host import on_host

# Before 0.12.2, fused sums of products can be silently wrong in large arrays (JAX issue 39103).
UNFUSED_SUMS: dict[str, Any] = {}
if jax.__version_info__ < (0, 12, 2):
    UNFUSED_SUMS["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"


def is_accepted(options: dict[str, Any]) -> bool:
    """Whether this version of XLA has these options."""
    try:
        with on_host():
            jax.jit(lambda: None, compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def outermost_jit(function: Callable[..., Any], **jit_keywords: Any) -> Callable[..., Any]:
    """`jax.jit` with `UNFUSED_SUMS`. JAX takes options only where no other `jit` is around it."""

    @functools.cache
    def jitted() -> Callable[..., Any]:
        options = UNFUSED_SUMS if is_accepted(UNFUSED_SUMS) else None
        return jax.jit(function, compiler_options=options, **jit_keywords)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return jitted()(*arguments, **keywords)

    return call
