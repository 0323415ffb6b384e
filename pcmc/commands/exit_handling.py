"""How every command ends when it cannot go on: one line, a non-zero status, no traceback."""

import contextlib
import io
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import Any

from pcmc.errors import InputError, Interrupted
from pcmc.report.output import SPELL_OUT

# For unwinding. Scores are committed as they come, so ending without it loses none.
_GRACE_SECONDS = 8
_TERMINATED = 128 + signal.SIGTERM


def spell_out_symbols() -> None:
    """For help and errors on a stream that has no ε."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)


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
    except UnicodeEncodeError as error:
        _leave(f"error: {error.object[:80]!a} is not {error.encoding} text; set PYTHONUTF8=1", 2)
    except MemoryError:
        _leave("error: out of memory; lower the sizes, or allow more memory", 1)
    except Interrupted as reason:
        _leave(f"{reason}; {then}", _TERMINATED)
    except KeyboardInterrupt:
        _leave(f"interrupted; {then}", 130)


@contextlib.contextmanager
def ending_promptly(then: str) -> Iterator[None]:
    """SIGTERM ends the command even inside a long kernel."""
    # A launcher such as submitit has a handler of its own, so that it can requeue the job.
    is_handled = signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    if is_handled or threading.current_thread() is not threading.main_thread():
        yield
        return
    unwinding = threading.Event()

    def unwind(*_: Any) -> None:
        if not unwinding.is_set():
            unwinding.set()
            raise Interrupted("terminated")

    def watch() -> None:
        # Python runs a handler only between its own instructions; this hears the signal itself.
        with listener:
            while (number := listener.recv(1)) and number[0] != signal.SIGTERM:
                pass
        if number:
            threading.Event().wait(_GRACE_SECONDS)
            _say(f"terminated; {then}")
            os._exit(_TERMINATED)

    listener, alarm = socket.socketpair()
    alarm.setblocking(False)
    before = signal.signal(signal.SIGTERM, unwind), signal.set_wakeup_fd(alarm.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before[1])
        if not unwinding.is_set():
            signal.signal(signal.SIGTERM, before[0])
        alarm.close()


def _say(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        print(message, file=sys.stderr, flush=True)


def _leave(message: str, status: int) -> None:
    _say(message)
    raise SystemExit(status)


@contextlib.contextmanager
def without_waiting_for_threads() -> Iterator[None]:
    """End the process on leaving. A cluster's worker may be in a kernel that nobody needs."""
    status: Any = 1
    try:
        yield
        status = 0
    except SystemExit as leaving:
        status = leaving.code
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(status)
