"""Turn a function of one realization into one of a batch, sharded over devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from pcmc.engine.optimising import CPU_OPTIONS, Level

AXIS = "realizations"


@functools.lru_cache(maxsize=256)
def batched(function: Callable[..., Any], mesh: Mesh, vectorize: bool, level: Level) -> Any:
    """`batched(...)(wanted, *arguments)`, where `wanted` is false for padding.

    An accelerator wants `vmap`. A CPU is faster taking one realization at a time in cache,
    and then also skips the padding.
    """

    def on_one_device(wanted: jax.Array, *arguments: Any) -> Any:
        if vectorize:
            return jax.vmap(function)(*arguments)
        return lax.map(lambda item: _if_wanted(once, *item), (wanted, arguments))

    # Under jit, the shapes and the branch below share one trace.
    once = jax.jit(lambda *arguments: function(*arguments))
    return _sharded(on_one_device, PartitionSpec(AXIS), mesh, vectorize, level)


@functools.lru_cache(maxsize=256)
def summed(function: Any, mesh: Mesh, vectorize: bool, level: Level) -> Any:
    """`summed(...)(wanted, own, shared)`: each device's sum of `function(prepared, own)`.

    The terms are too large to send to the host one by one.
    """

    def on_one_device(wanted: jax.Array, own: Any, shared: Any) -> Any:
        prepared = function.prepare(shared)
        once = jax.jit(lambda item: function(prepared, item))
        if vectorize:
            terms = jax.vmap(once)(own)
            return jax.tree.map(lambda x: jnp.where(wanted, x.T, 0).T.sum(0, keepdims=True), terms)

        def add(index: jax.Array, total: Any) -> Any:
            terms = once(jax.tree.map(lambda x: x[index], own))
            return jax.tree.map(jnp.add, total, terms)

        shapes = once.eval_shape(jax.tree.map(lambda x: x[0], own))
        empty = jax.tree.map(lambda like: jnp.zeros((1, *like.shape), like.dtype), shapes)
        # Padding comes last on every device.
        return lax.fori_loop(0, wanted.sum(), add, empty)

    specs = (PartitionSpec(AXIS), PartitionSpec(AXIS), PartitionSpec())
    return _sharded(on_one_device, specs, mesh, vectorize, level)


def _sharded(
    on_one_device: Callable[..., Any], specs: Any, mesh: Mesh, vectorize: bool, level: Level
) -> Any:
    spec = PartitionSpec(AXIS)
    looped_on_cpu = not vectorize and mesh.devices.flat[0].platform == "cpu"
    return jax.jit(
        jax.shard_map(on_one_device, mesh=mesh, in_specs=specs, out_specs=spec, check_vma=False),
        compiler_options=CPU_OPTIONS[level] if looped_on_cpu else None,
    )


def _if_wanted(function: Any, wanted: jax.Array, arguments: tuple[Any, ...]) -> Any:
    shapes = function.eval_shape(*arguments)
    blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)
    return lax.cond(wanted, lambda: function(*arguments), lambda: blank)
