"""Turn a function of one realization into one of a batch, sharded over devices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pcmc.core.numerics.platforms import Branches, tracing_for
from pcmc.core.numerics.program_cache import Lowered, Program, label_of
from pcmc.engine.compilation import Level, compiler_options

AXIS = "realizations"
# Terms are summed in runs of this many, which loses fewer digits than one long sum.
_RUN = 12


class Target(NamedTuple):
    """Where and how a batch runs."""

    mesh: Mesh
    vectorize: bool
    branches: Branches
    # For the compiler.
    options: tuple[tuple[str, Any], ...]


class Terms(Protocol):
    """A pure JAX function whose results are summed over a layout. Equal ones compile once."""

    def __hash__(self) -> int: ...

    def prepare(self, shared: Any) -> Any:
        """What is the same in every realization."""

    def __call__(self, item: Any, prepared: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """One realization's terms, and any scores that come with them."""


def sharding(devices: Sequence[Any], *, is_split: bool) -> NamedSharding:
    """Either each device has its share of a batch, or each has the whole array."""
    mesh = Mesh(np.array(devices), (AXIS,))
    return NamedSharding(mesh, PartitionSpec(AXIS) if is_split else PartitionSpec())


class BatchStyle(NamedTuple):
    """How a batch's programs are written and compiled."""

    vectorize: bool
    branches: Branches
    autotune: bool | Literal["auto"]


class DeviceBatch:
    """One batch on the devices. It runs programs, or with `only_traces` collects their traces."""

    def __init__(
        self,
        devices: list[Any],
        style: BatchStyle,
        wanted: np.ndarray,
        *,
        only_traces: bool = False,
    ) -> None:
        """`wanted` is false for the places that are padding."""
        self.traced: list[Lowered] = []
        self._split, self._whole = (sharding(devices, is_split=x) for x in (True, False))
        self._mesh = Mesh(np.array(devices), (AXIS,))
        self._style, self._only_traces = style, only_traces
        self._wanted = self.split(wanted)

    def split(self, arrays: Any) -> Any:
        """Send each device its share of arrays that have an entry for each place."""
        return jax.device_put(arrays, self._split)

    def whole(self, arrays: Any) -> Any:
        """Send the arrays to every device."""
        return jax.device_put(arrays, self._whole)

    def each(self, function: Callable[..., Any], level: Level, items: Any, shared: Any) -> Any:
        """Each `function(item, shared)`."""
        return self._call(batched(function, self._target(level)), items, shared)

    def together(self, function: Callable[..., Any], level: Level, items: Any) -> Any:
        """Each `function(item)`, under `vmap` even on a CPU."""
        target = self._target(level)._replace(vectorize=True)
        return self._call(batched(function, target), items, None)

    def total(self, terms: Terms, level: Level, items: Any, shared: Any) -> Any:
        """Each device's sum of the terms, and each item's scores."""
        return self._call(summed(terms, self._target(level)), items, shared)

    def _target(self, level: Level) -> Target:
        style, platform = self._style, self._mesh.devices.flat[0].platform
        options = compiler_options(platform, level, style.autotune)
        return Target(self._mesh, style.vectorize, style.branches, tuple(options.items()))

    def _call(self, program: Program, items: Any, shared: Any) -> Any:
        if not self._only_traces:
            return program(self._wanted, items, shared)
        self.traced.append(program.lower(self._wanted, items, shared))
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=self._split),
            self.traced[-1].out_info,
        )


@functools.lru_cache(maxsize=256)
def batched(function: Callable[..., Any], target: Target) -> Program:
    """`batched(...)(wanted, items, shared)` gives each `function(item, shared)`.

    `wanted` is false for padding. An accelerator wants `vmap`. A CPU is faster taking one
    realization at a time in cache, and then also skips the padding.
    """

    def on_one_device(wanted: jax.Array, items: Any, shared: Any) -> Any:
        # Under jit, the shapes and the branch below share one trace.
        once = jax.jit(lambda item: function(item, shared))
        if target.vectorize:
            return jax.vmap(once)(items)

        def if_wanted(entry: tuple[jax.Array, Any]) -> Any:
            blank = jax.tree.map(jnp.zeros_like, once.eval_shape(entry[1]))
            return lax.cond(entry[0], lambda: once(entry[1]), lambda: blank)

        return lax.map(if_wanted, (wanted, items))

    return _sharded(on_one_device, function, target)


@functools.lru_cache(maxsize=256)
def summed(terms: Terms, target: Target) -> Program:
    """`summed(...)(wanted, items, shared)` gives each device's sum, and each item's scores.

    The terms are too large to send to the host one by one.
    """

    def on_one_device(wanted: jax.Array, items: Any, shared: Any) -> Any:
        prepared = terms.prepare(shared)
        once = jax.jit(lambda item: terms(item, prepared))
        if target.vectorize:
            each, scores = jax.vmap(once)(items)

            def add_up(x: jax.Array) -> jax.Array:
                return jnp.where(wanted.reshape(-1, *[1] * (x.ndim - 1)), x, 0).sum(0)[None]

            return jax.tree.map(add_up, each), scores

        def add(index: jax.Array, state: Any) -> Any:
            new, own = once(jax.tree.map(lambda x: x[index], items))
            scores = jax.tree.map(lambda x, y: x.at[index].set(y), state[1], own)
            return jax.tree.map(jnp.add, state[0], new), scores

        new, own = once.eval_shape(jax.tree.map(lambda x: x[0], items))
        zero = jax.tree.map(lambda like: jnp.zeros((1, *like.shape), like.dtype), new)
        scores = jax.tree.map(lambda like: jnp.zeros((len(wanted), *like.shape), like.dtype), own)
        # Padding comes last on every device.
        count = wanted.sum()

        def add_run(run: jax.Array, state: Any) -> Any:
            end = jnp.minimum((run + 1) * _RUN, count)
            subtotal, scores = lax.fori_loop(run * _RUN, end, add, (zero, state[1]))
            return jax.tree.map(jnp.add, state[0], subtotal), scores

        return lax.fori_loop(0, -(-count // _RUN), add_run, (zero, scores))

    return _sharded(on_one_device, terms, target)


def _sharded(on_one_device: Callable[..., Any], stage: Any, target: Target) -> Program:
    split, whole, mesh = PartitionSpec(AXIS), PartitionSpec(), target.mesh

    def with_branches(*arguments: Any) -> Any:
        with tracing_for(target.branches):
            return on_one_device(*arguments)

    with_branches.__name__ = on_one_device.__name__  # The cache knows its own entries by this.
    function = jax.shard_map(
        with_branches, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
    )
    label = label_of(stage)
    return Program(
        function,
        label and f"{label} on {mesh.size}, vectorize={target.vectorize}, {target.branches}",
        dict(target.options) or None,
    )
