"""What pcmc's functions need to run on a caller's mesh of devices."""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax


def varying_axes(tree: Any) -> frozenset[str]:
    """Under `shard_map`, the mesh axes along which any of the arrays differs between devices."""
    types = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(each.manual_axis_type.varying for each in types))


def mark_varying(tree: Any, axes: frozenset[str]) -> Any:
    """The same arrays, with types that say that they vary along these axes."""

    def mark(x: Any) -> Any:
        missing = axes - varying_axes(x)
        return lax.pcast(x, tuple(missing), to="varying") if missing else x

    return jax.tree.map(mark, tree)


def with_automatic_sharding(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call the function, and leave it to the compiler how its arrays are spread over the devices.

    On a mesh with explicit axes, JAX would ask that of every reshape and lookup. Under `vmap`, the
    batch stays spread as it was.
    """
    leaves, structure = jax.tree.flatten((arguments, keywords))
    arrays = {place: x for place, x in enumerate(leaves) if isinstance(x, jax.Array)}
    meshes = {place: jax.typeof(x).sharding.mesh for place, x in arrays.items()}
    explicit = {place: mesh for place, mesh in meshes.items() if mesh.explicit_axes}
    if not explicit:
        return function(*arguments, **keywords)

    def call(spread: dict[int, Any]) -> Any:
        arguments, keywords = jax.tree.unflatten(
            structure, [spread.get(n, x) for n, x in enumerate(leaves)]
        )
        return function(*arguments, **keywords)

    with jax.sharding.use_abstract_mesh(next(iter(explicit.values()))):
        automatic = jax.sharding.auto_axes(call, out_sharding=jax.P())
        return automatic({place: leaves[place] for place in explicit})
