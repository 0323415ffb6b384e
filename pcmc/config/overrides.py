"""Settings as the words of a command line, which Hydra parses with a grammar of its own."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException


def quoted_if_needed(argument: str) -> str:
    """The argument, with its value quoted if that is text which the grammar would break up."""
    key, equals, value = argument.partition("=")
    if argument.startswith("-") or not equals or not value or value[0] in "'\"":
        return argument
    try:
        (override,) = OverridesParser.create().parse_overrides([argument])
        is_text = not isinstance(override.value(), str | int | float) and _is_file(value)
    except HydraException:
        is_text = value[0] not in "[{" or _is_file(value)
    return f"{key}={_quoted(value)}" if is_text else argument


def shell_word(key: str, value: Any) -> str:
    """One setting, ready to paste into a shell."""
    if isinstance(value, list | tuple):
        text = f"[{','.join(map(str, value))}]"
    elif not isinstance(value, str):
        text = json.dumps(value)
    elif re.fullmatch(r"[A-Za-z_/][\w./-]*", value, re.ASCII):
        text = value
    else:
        text = _quoted(value)
    return shlex.quote(f"{key}={text}")


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.double).with_quotes()


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:  # Too long for a name.
        return False
