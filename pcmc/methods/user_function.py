"""A user's function with its options, and the evidence of which code it is."""

import functools
import inspect
import json
import secrets
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax

from pcmc.errors import ContractError, InputError, one_line
from pcmc.fingerprints import CodeRecord, digest, object_digest, program_text

# The start of the digest of a program that cannot be shown to be the same as any other.
UNPROVEN = "unproven "
Made = TypeVar("Made")


class UserFunction:
    """A function takes the options as keywords; a class is constructed with them."""

    def __init__(self, name: str, target: Callable[..., Any], options: Mapping[str, Any]) -> None:
        # Its section of the config, as in `plugins.mine`.
        self.name = name
        source = object_digest(target)
        self.function: Any
        if inspect.isclass(target):
            instance: Any = target(**options)
            self.function, state = fresh(instance), object_digest(instance)
        else:
            self.function, state = fresh(target, **options), source
        self._record = CodeRecord(name, source, json.dumps(options, sort_keys=True), state)
        self._traces: list[CodeRecord] = []
        self.unproven = UNPROVEN + secrets.token_hex(8)

    @property
    def records(self) -> list[CodeRecord]:
        return self._traces or [self._record]

    def instance_of(self, kind: type[Made]) -> tuple[Made | None, dict[str, Any]]:
        """The object of that kind which the plugin is, with its options, or which it returns."""
        given, options = self.function, dict[str, Any]()
        while isinstance(given, functools.partial):
            options = given.keywords | options
            given = given.func
        if isinstance(given, kind):
            return given, options
        if not _needs_no_argument(self.function):
            return None, {}
        try:
            made = self.function()
        except Exception as error:
            raise InputError(
                f"{self.name} fails ({one_line(error)}); a function that needs no argument must "
                f"return a pcmc.{kind.__name__}"
            ) from error
        return made if isinstance(made, kind) else None, {}

    def digest_of(self, traced: Any, declared: str = "", host_digest: str | None = "") -> str:
        """The digest of one trace of it. No stored result matches a trace that calls out of JAX.

        `host_digest` is that of any code that runs outside JAX. None means that it could not be
        computed, so that nothing is reused.
        """
        text = None if host_digest is None else program_text(traced)
        program = None if text is None else digest(f"{text}{declared}{host_digest}".encode())
        leaves, structure = jax.tree.flatten(traced.args_info)
        shapes = digest(f"{structure} {[(x.shape, x.dtype) for x in leaves]} {declared}".encode())
        record = self._record._replace(shapes=shapes, program=program)
        self._traces.append(record._replace(source=None) if text is None else record)
        return program or self.unproven


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    """A wrapper with `*args` hides what it needs, and an estimator may have defaults."""
    try:
        signature = inspect.signature(function)
        signature.bind()
    except (TypeError, ValueError):
        return False
    parameters = signature.parameters
    has_star = any(each.kind == each.VAR_POSITIONAL for each in parameters.values())
    return not (has_star or "observation" in parameters)


def fresh(function: Callable[..., Any], /, **options: Any) -> functools.partial[Any]:
    """The function, as an object that equals no other.

    JAX reuses the trace of an equal function, whatever has become of the globals that it read.
    """
    return functools.partial(function, **options)


def is_real(dtype: Any) -> bool:
    """Whether a traced result holds real numbers. A key's type has no kind."""
    return getattr(dtype, "kind", None) in ("b", "i", "u", "f")


def trace(
    label: str, contract: str, function: Callable[..., Any], *arguments: Any, **keywords: Any
) -> Any:
    """A user's function, traced on these shapes; or one line on why it cannot be."""
    try:
        return jax.jit(function).trace(*arguments, **keywords)
    except ContractError:
        raise
    except Exception as error:
        raise InputError(f"{label} fails under jax.jit ({one_line(error)}); {contract}") from error
