"""Turn plain settings into a Config, or into one short error."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from pcmc.config.keys import flatten, with_values
from pcmc.config.schema import Config
from pcmc.config.values import Section
from pcmc.errors import InputError

Validated = TypeVar("Validated", bound=Section)


def validate(schema: type[Validated], settings: Mapping[str, Any]) -> Validated:
    for key, value in flatten(settings).items():
        if isinstance(value, str) and "\0" in value:
            raise InputError(f"{key}={value!r} holds a NUL character; remove it")
    try:
        return schema.model_validate(settings)
    except ValidationError as error:
        raise InputError(_describe(error, settings)) from None


def changed(config: Config, values: Mapping[str, Any]) -> Config:
    return validate(type(config), with_values(config.model_dump(), values))


def suggestion(word: str, choices: Iterable[str]) -> str:
    names = list(choices)
    close = [name for name in names if name.endswith(f".{word}")]
    close = close or difflib.get_close_matches(word, names, n=1)
    endings = {name.rpartition(".")[2]: name for name in names}
    close = close or [endings[end] for end in difflib.get_close_matches(word, endings, n=1)]
    return f" (did you mean {close[0]}?)" if close else ""


def _describe(error: ValidationError, settings: Mapping[str, Any]) -> str:
    """The first bad key, with every form that it may take."""
    reasons: dict[str, list[str]] = {}
    for problem in error.errors():
        path, value = [], settings
        for part in problem["loc"]:
            if not isinstance(value, Mapping) or part not in value:
                break
            path.append(str(part))
            value = value[str(part)]
        key = ".".join(path)
        if problem["type"] == "extra_forbidden":
            known = (name for name in flatten(settings) if name != key)
            return f"{key} is not a setting{suggestion(key, known)}"
        if problem["type"] == "missing":
            return f"{'.'.join(map(str, problem['loc']))} is missing; give it a value"
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
        subject = key if isinstance(value, Mapping) else f"{key}={str(value)[:60]}"
        reasons.setdefault(subject, []).append(reason.replace("valid tuple", "list, as in [a,b]"))
    subject, forms = next(iter(reasons.items()))
    return f"{subject}: {', or '.join(dict.fromkeys(forms))}"
