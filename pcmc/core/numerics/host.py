"""Where a computation runs, under which of JAX's options, and how its callbacks fail."""

import contextlib
import logging
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from pcmc.errors import InputError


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


@contextlib.contextmanager
def callback_errors(owner: str) -> Iterator[None]:
    """Turn it into one line that names the `owner`."""

    def drop(record: logging.LogRecord) -> bool:
        return record.exc_info is None

    logger = logging.getLogger("jax._src.callback")
    logger.addFilter(drop)
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "callback" not in str(error).lower() or "Traceback" not in str(error):
            raise
        _forget_failed_computations()
        # The first line without an indent, after the last frame, has the type and the message.
        cause = re.search(r"^\S.*", str(error).rpartition("  File ")[2].partition("\n")[2], re.M)
        raise InputError(
            f"{owner} failed in a callback ({cause[0] if cause else 'no message'}); correct that "
            "function, or leave it out"
        ) from error
    finally:
        logger.removeFilter(drop)


def _forget_failed_computations() -> None:
    """JAX would raise their errors again as Python exits, and has no public way to drop them."""
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import dispatch

        dispatch.runtime_tokens.clear()
