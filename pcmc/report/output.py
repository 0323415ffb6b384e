"""Standard output that can never cost a result: not by its encoding, nor by being closed."""

import codecs
import contextlib
import io
import os
import sys
import unicodedata
from typing import Any

SPELL_OUT = "pcmc_spell_out"
_SPELLINGS = dict(
    zip("±×−√†‡─…≤≥", ["+-", "x", "-", "sqrt", "+", "++", "-", "...", "<=", ">="], strict=True)
)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    fallback = name.split()[-1].lower() if name.startswith("GREEK") else "?"
    return _SPELLINGS.get(character, fallback), error.start + 1


codecs.register_error(SPELL_OUT, _spell_out)


class ForgivingOutput:
    """Stands for whatever `sys.stdout` is when it is made."""

    def __init__(self) -> None:
        self._stream: Any = sys.stdout or io.StringIO()

    def write(self, text: str) -> None:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        with contextlib.suppress(OSError, ValueError):
            self._stream.write(text.encode(encoding, SPELL_OUT).decode(encoding))

    def flush(self) -> None:
        try:
            self._stream.flush()
        except (OSError, ValueError):
            # Python would try the unwritten text again as it exits, and end with an error.
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
