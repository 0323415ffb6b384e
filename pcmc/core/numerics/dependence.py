"""Which of a function's results are computed from which of its arguments."""

from collections.abc import Callable
from typing import Any

import jax


def dependent_results(function: Callable[..., Any], arguments: Any, is_source: Any) -> Any:
    """For each array of the result, whether it is computed from any of the source arrays.

    `is_source` has a bool for each array of `arguments`. Nothing is run. A result that is marked
    false cannot change with the sources; one that is marked true may yet stay the same.
    """
    flags = []

    # `vmap` tracks just this, and tells it to a custom rule.
    @jax.custom_batching.custom_vmap
    def probe(result: Any) -> Any:
        return result

    @probe.def_vmap
    def record(size: int, is_batched: list[Any], result: Any) -> tuple[Any, Any]:
        flags.append(is_batched[0])
        return result, is_batched[0]

    def shape_of(x: Any, is_batched: bool) -> jax.ShapeDtypeStruct:
        like = jax.typeof(x)
        shape = (2, *like.shape) if is_batched else like.shape
        return jax.ShapeDtypeStruct(shape, like.dtype, weak_type=like.weak_type)

    batched = jax.vmap(lambda *x: probe(function(*x)), vmap_axes(is_source), axis_size=2)
    result = jax.eval_shape(batched, *jax.tree.map(shape_of, arguments, is_source))
    return flags[0] if flags else marked(result, False)


def marked(tree: Any, flag: bool) -> Any:
    """The same flag for every array of a tree."""
    return jax.tree.map(lambda _: flag, tree)


def vmap_axes(is_batched: Any) -> Any:
    return jax.tree.map(lambda flag: 0 if flag else None, is_batched)
