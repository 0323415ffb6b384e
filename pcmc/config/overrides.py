"""Settings as the words of a command line, which Hydra parses with a grammar of its own."""

import itertools
import json
import re
import shlex
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

from pcmc.config.keys import within
from pcmc.errors import InputError

_MOST_VALUES = 10_000
# Quoted text matches first, so that a range within it is left alone.
_RANGE_IN_GRID = re.compile(r"""'[^']*'|"[^"]*"|(?<=:)\s*(range\([^()]*\))""")


def with_lists(argument: str) -> str:
    """The argument, with a sweep's `range(0,30,10)` or `0,10,20` as the list that it means.

    Hydra would take either for separate jobs, each with a number where a list must be.
    """
    key, equals, value = argument.partition("=")
    if not equals or not within(key.lstrip("+"), ("sweep.values", "sweep.grid")):
        return argument
    if value.startswith("{"):
        value = _RANGE_IN_GRID.sub(lambda x: _as_list(key, x[1]) if x[1] else x[0], value)
    return f"{key}={_as_list(key, value)}"


def _as_list(key: str, value: str) -> str:
    try:
        (override,) = OverridesParser.create().parse_overrides([f"{key}={value}"])
    except HydraException:
        return value
    sweep = override.value()
    if isinstance(sweep, RangeSweep):
        items = list(itertools.islice(_steps(sweep), _MOST_VALUES + 1))
    elif isinstance(sweep, ChoiceSweep):
        items = list(override.sweep_string_iterator())
    else:
        return value
    if not 0 < len(items) <= _MOST_VALUES:
        raise InputError(
            f"{key}: {value[:60]} gives {'too many' if items else 'no'} values; "
            "check its start, stop and step"
        )
    # A choice of whole lists or grids does mean separate jobs.
    return value if any(x.startswith(("[", "{")) for x in items) else f"[{','.join(items)}]"


def _steps(sweep: RangeSweep) -> Iterator[str]:
    """In decimal: Hydra's own range(0,0.4,0.1) includes 0.4, through rounding."""
    value, stop, step = (Decimal(str(x)) for x in (sweep.start, sweep.stop, sweep.step))
    is_finite = all(x.is_finite() for x in (value, stop, step))
    while is_finite and (stop - value) * step > 0:
        yield str(value)
        value += step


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
