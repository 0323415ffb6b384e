"""How every command ends when it cannot go on: one line, a non-zero status, no traceback."""

import contextlib
import sys
from collections.abc import Iterator

from pcmc.errors import InputError


@contextlib.contextmanager
def short_errors(then: str = "run the command again") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _leave(f"error: {error}", 2)
    except OSError as error:
        _leave(
            f"error: cannot write ({error}); free some space or fix the permissions, then {then}", 1
        )
    except KeyboardInterrupt:
        _leave(f"interrupted; {then}", 130)


def _leave(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    raise SystemExit(status)
