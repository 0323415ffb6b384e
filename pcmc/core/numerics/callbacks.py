"""An exception in a user's callback, which JAX logs at length and then buries in its own."""

import contextlib
import logging
import re
from collections.abc import Iterator

import jax

from pcmc.errors import InputError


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
