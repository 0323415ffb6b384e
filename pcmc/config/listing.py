"""Every key in words, for `pcmc sweep --keys` and the manual."""

import json
import types
import typing
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from pydantic.fields import FieldInfo

from pcmc.config.declaration import declared_keys
from pcmc.config.schema import Config

# The keys that every file has. They are listed once, under `layout`.
_FILE_KEYS = ("file", "variable", "columns", "rows", "sample")
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


class KeyEntry(NamedTuple):
    """One key in words. A section has no default and no values."""

    name: str
    default: str
    values: str
    meaning: str


def key_entries(schema: type[Config]) -> Iterator[KeyEntry]:
    for name, declared in declared_keys(schema).items():
        section, _, last = name.rpartition(".")
        if last in _FILE_KEYS and section != "layout":
            continue
        field, meaning = declared.field, declared.meaning
        if not declared.is_section:
            values = ", ".join(dict.fromkeys(_values(field.annotation, field.metadata)))
            default = json.dumps(field.default, separators=(",", ":")).replace('"', "")
            yield KeyEntry(name, default, values, meaning)
        elif name != "layout" and f"{name}.file" in declared_keys(schema):
            yield KeyEntry(name, "", "", f"{meaning}; it has `file` and the like, as `layout` has")
        else:
            yield KeyEntry(name, "", "", meaning)


def key_lines(schema: type[Config]) -> Iterator[str]:
    for name, default, values, meaning in key_entries(schema):
        setting = f"{name}={default}" if default else f"{name}:"
        allowed = f" ({values})" if values else ""
        yield f"{'  ' * name.count('.')}{setting}  {meaning.replace('`', '')}{allowed}"


def _values(annotation: Any, constraints: list[Any]) -> Iterator[str]:
    """The choices and the numeric limits of a type."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        yield from map(str, arguments)
    elif origin in (typing.Union, types.UnionType):
        for each in arguments:
            yield from _values(each, [])
    elif origin is typing.Annotated:
        inner = [x for each in arguments[1:] if isinstance(each, FieldInfo) for x in each.metadata]
        yield from _values(arguments[0], inner)
    elif origin is tuple and typing.get_origin(arguments[0]) is Literal:
        yield f"a list of {' '.join(dict.fromkeys(y for x in arguments for y in _values(x, [])))}"
    elif annotation in (int, float):
        limits = {
            sign: getattr(x, name)
            for x in constraints
            for name, sign in _BOUNDS.items()
            if hasattr(x, name)
        }
        if limits.keys() == {"≥", "≤"}:
            yield f"{_number(limits['≥'])} to {_number(limits['≤'])}"
        elif limits:
            yield " and ".join(f"{sign} {_number(limit)}" for sign, limit in limits.items())


def _number(limit: float) -> str:
    return f"{limit:,}" if isinstance(limit, int) else f"{limit:g}"
