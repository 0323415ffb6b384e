"""JAX's loops, made to work under `jax.shard_map`.

There, a value's type says whether it varies between devices, and a loop refuses a carry that
starts as a constant and then comes to vary.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from pcmc.core.numerics.meshes import mark_varying, varying_axes


def scan(step: Callable[..., Any], initial: Any, xs: Any = None, length: int | None = None) -> Any:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return lax.scan(step, initial, xs, length)
    axes = _axes_of(step, initial, jax.tree.map(lambda x: x[0], xs))

    def marked_step(carry: Any, x: Any) -> tuple[Any, Any]:
        carry, y = step(carry, x)
        return mark_varying(carry, axes), y

    return lax.scan(marked_step, mark_varying(initial, axes), xs, length)


def fori_loop(start: Any, end: Any, step: Callable[..., Any], initial: Any, **options: Any) -> Any:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return lax.fori_loop(start, end, step, initial, **options)
    axes = _axes_of(step, end, initial)

    def marked_step(index: Any, carry: Any) -> Any:
        return mark_varying(step(index, carry), axes)

    return lax.fori_loop(start, end, marked_step, mark_varying(initial, axes), **options)


def while_loop(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], initial: Any) -> Any:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return lax.while_loop(goes_on, step, initial)
    axes = _axes_of(lambda carry: (goes_on(carry), step(carry)), initial)
    return lax.while_loop(
        goes_on, lambda carry: mark_varying(step(carry), axes), mark_varying(initial, axes)
    )


def _axes_of(step: Callable[..., Any], *arguments: Any) -> frozenset[str]:
    """The mesh axes along which a step's arguments or results vary."""
    return varying_axes((arguments, jax.eval_shape(step, *arguments)))
