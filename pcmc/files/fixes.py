"""A refusal that knows which settings would end it, so that `pcmc inspect` can try them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pcmc.errors import InputError


class Fix(NamedTuple):
    """Settings that state one reading of a file."""

    keys: Mapping[str, Any]
    # In words that follow "for".
    meaning: str

    def __str__(self) -> str:
        typed = " and ".join(f"{key}={_as_typed(value)}" for key, value in self.keys.items())
        return f"{typed} for {self.meaning}"


class Unsettled(InputError):
    """A file cannot be read as the settings say. Each of `fixes` gives another reading."""

    def __init__(self, problem: str, fixes: Sequence[Fix] = ()) -> None:
        super().__init__(f"{problem}; set {', or '.join(map(str, fixes))}" if fixes else problem)
        self.fixes = tuple(fixes)


def _as_typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(str, value))}]"
    return value if isinstance(value, str) else json.dumps(value)
