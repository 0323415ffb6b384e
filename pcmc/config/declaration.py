"""How a config key is declared: once, with its type, default, meaning and effect.

Hydra's defaults, a run's identity, the warning for a key that cannot act, the labels of figures,
`pcmc sweep --keys` and the manual's table all follow from that.
"""

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import BaseModel, Field
from pydantic.fields import FieldInfo


class Affects(enum.Enum):
    """The most that a key can change. A test holds every key to its declaration."""

    # Any stored score. This is the default, so that a key which nobody thought of counts.
    SCORES = enum.auto()
    # Only the scores of a method, stage or measurement that says that it reads the key.
    SOME_SCORES = enum.auto()
    # No score, but rates or other columns. A folder holds one value of it.
    EXPERIMENT = enum.auto()
    # Only columns that are worked out afresh in each run.
    ROWS = enum.auto()
    # How much is computed, or in what batches.
    EFFORT = enum.auto()
    # How a file is read. A digest of the numbers that were read stands for it.
    READING = enum.auto()
    # No number: it chooses what is run, where, or how it is shown.
    NOTHING = enum.auto()


class Condition(NamedTuple):
    """What a key needs in order to act: in words, and as a test of the config."""

    words: str
    holds: Callable[[Any], Any]


def when(name: str, value: Any) -> Condition:
    """The condition that another key has this value."""
    return Condition(f"{name}={str(value).lower()}", lambda config: config.value(name) == value)


class Key(NamedTuple):
    """What is declared of a key or a section, beside its type and default."""

    meaning: str
    # For the axis or legend of a figure.
    label: str | None
    affects: Affects | None
    needs: Condition | None


def key(
    default: Any,
    meaning: str,
    *,
    label: str | None = None,
    affects: Affects | None = None,
    needs: Condition | None = None,
) -> Any:
    """Declare a field of a `Section`. Without `affects` or `needs`, it has its section's."""
    extra: Any = {"key": Key(meaning, label, affects, needs)}
    return Field(default, json_schema_extra=extra)


@dataclass(frozen=True, eq=False)
class Setting:
    """A key, or a whole section, that a method or a measurement brings."""

    name: str
    type: Any
    # From `key`.
    declaration: Any


class DeclaredKey(NamedTuple):
    """A key or section of a schema, with what it inherits from its sections."""

    field: FieldInfo
    meaning: str
    label: str | None
    affects: Affects
    needs: Condition | None
    is_section: bool


@functools.cache
def declared_keys(schema: type[BaseModel]) -> dict[str, DeclaredKey]:
    """Every key and section by its dotted name, each section before its keys."""
    return _declared(schema, "", Affects.SCORES, None)


def declaration_of(schema: type[BaseModel], name: str) -> DeclaredKey:
    """The declaration that covers a key. A plugin's options have that of their section."""
    declared = declared_keys(schema)
    while name not in declared:
        name = name[: name.rindex(".")]
    return declared[name]


def _declared(
    section: type[BaseModel], prefix: str, affects: Affects, needs: Condition | None
) -> dict[str, DeclaredKey]:
    declared = {}
    for name, field in section.model_fields.items():
        extra: Any = field.json_schema_extra
        own: Key = extra["key"]
        inner: Any = field.annotation
        entry = declared[prefix + name] = DeclaredKey(
            field=field,
            meaning=own.meaning,
            label=own.label,
            affects=own.affects or affects,
            needs=own.needs or needs,
            is_section=isinstance(field.default, BaseModel),
        )
        if entry.is_section:
            declared |= _declared(inner, f"{prefix}{name}.", entry.affects, entry.needs)
    return declared
