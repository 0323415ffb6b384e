"""Where, and under which of JAX's options, a computation runs."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """In double precision, which a TPU lacks."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = jax.local_devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield


@contextlib.contextmanager
def standard_options() -> Iterator[None]:
    """Undo the JAX options, often set in the environment, that would change or stop a result."""
    with (
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def at_precision(tree: Any, precision: str) -> Any:
    """The tree's real and complex arrays in the types that go with a complex one."""
    types = {"c": np.dtype(precision), "f": np.finfo(precision).dtype}
    return jax.tree.map(lambda x: x.astype(types.get(x.dtype.kind, x.dtype)), tree)
