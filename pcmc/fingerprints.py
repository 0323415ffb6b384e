"""Digests that show whether a user's code is the same as before. None means that none can."""

import dis
import hashlib
import importlib
import inspect
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

# What Python adds to a class. None of it changes what the class computes.
_CLASS_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}
# Names through which code usually reaches what no digest holds: files, the environment, other code.
_OUTSIDE = re.compile(
    r"(\w+_)?(open|load|read|restore)\w*|eval|exec|input|globals|__import__|import_module|reload"
    r"|resolve_name|modules|run_path|environ|getenv|subprocess|connect|fromfile|genfromtxt|memmap"
    r"|imread|urlopen|from_pretrained|File|Dataset"
)


class CodeRecord(NamedTuple):
    """One use of a user's function. Equal records of two jobs show that it was not edited."""

    name: str
    # The digest of the function or class, as it was given.
    source: str | None = None
    # Its options, and its digest once it has them.
    options: str | None = None
    state: str | None = None
    # If it is traced: the digests of its arguments' shapes, and of the program.
    shapes: str | None = None
    program: str | None = None


def digest(content: bytes | np.ndarray) -> str:
    return hashlib.sha256(bytes(content)).hexdigest()[:16]


def program_text(traced: Any) -> str | None:
    """All that a traced function computes; None if it calls out to code that JAX cannot see."""
    text = traced.lower().as_text()
    equations = list(all_equations(traced.jaxpr.jaxpr))
    names = {equation.primitive.name for equation in equations}
    if names & {"pure_callback", "io_callback", "buffer_callback", "ffi_call"}:
        return None
    if "jax.const" not in text:
        return text
    # JAX may pass closed-over arrays as arguments, and then leaves their values out of the text.
    constants = [*traced.jaxpr.consts, *_literals(traced.jaxpr.jaxpr.outvars)]
    for equation in equations:
        constants += _literals(equation.invars)
        for inner in jax.tree.leaves(equation.params):
            constants += getattr(inner, "consts", ())
        for inner in core.jaxprs_in_params(equation.params):
            constants += _literals(inner.outvars)
    values = object_digest([x if isinstance(x, jax.Array) else np.asarray(x) for x in constants])
    return values and text + values


def all_equations(jaxpr: Any) -> Iterator[Any]:
    """Those of a traced program, and of every program within it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from all_equations(inner)


def _literals(atoms: list[Any]) -> list[Any]:
    return [atom.val for atom in atoms if isinstance(atom, core.Literal)]


def is_installed(module: types.ModuleType | None) -> bool:
    """Whether a module is pcmc's, Python's or an installed package's, and so not the user's own."""
    attributes = getattr(module, "__dict__", {})
    name, file = attributes.get("__name__", "__main__"), attributes.get("__file__")
    if name.partition(".")[0] == "pcmc":
        return True
    if not file:
        return name.partition(".")[0] in sys.stdlib_module_names
    folders = [*sysconfig.get_paths().values(), *site.getsitepackages(), site.getusersitepackages()]
    # The prefix itself is among the paths, and may hold a user's project.
    return any(Path(file).is_relative_to(x) for x in folders if Path(x) != Path(sys.prefix))


def object_digest(value: Any, *, is_traced: bool = True) -> str | None:
    """A digest of an object's instructions and of all the values and code that they refer to.

    Unlike a pickle, it is the same in every process, folder and line of a file. Code that
    is not traced leaves no other evidence, so it has no digest if it seems to read from outside.
    """
    try:
        return digest(repr(_Describer(is_traced).describe(value)).encode())
    except Exception:  # Anyone's __reduce__ may raise anything.
        return None


class _Describer:
    """Turns objects into nested lists of plain values."""

    def __init__(self, is_traced: bool) -> None:
        self._is_traced = is_traced
        self._open: list[int] = []
        self._done: dict[int, tuple[Any, str]] = {}

    def describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return value
        if id(value) in self._open:
            return ["cycle", self._open[::-1].index(id(value))]
        if id(value) not in self._done:
            self._open.append(id(value))
            # The value is kept, so that no other object can take its id.
            self._done[id(value)] = value, digest(repr(self._parts(value)).encode())
            self._open.pop()
        return self._done[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        if isinstance(value, jax.Array | np.ndarray) and value.dtype != object:
            return [str(value.dtype), value.shape, digest(np.asarray(value).tobytes())]
        if type(value) in (list, tuple):
            return [self.describe(item) for item in value]
        if type(value) in (set, frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if type(value) in (dict, types.MappingProxyType):
            return self._parts(list(value.items()))
        if isinstance(value, types.CodeType):
            return self._parts([value.co_code, value.co_consts, value.co_names, value.co_varnames])
        if isinstance(value, types.ModuleType):
            package = sys.modules.get(value.__name__.partition(".")[0])
            if is_installed(value):
                return [value.__name__, str(getattr(package, "__version__", ""))]
            return self._parts({k: x for k, x in vars(value).items() if not k.startswith("__")})
        if isinstance(value, types.FunctionType):
            return self._parts(_function_parts(value, self._is_traced))
        if inspect.isclass(value):
            module = sys.modules.get(value.__module__)
            if is_installed(module):
                return self._parts([module, value.__qualname__])
            own = {k: x for k, x in vars(value).items() if k not in _CLASS_BOOKKEEPING}
            return self._parts([value.__bases__, own])
        if isinstance(value, types.UnionType):
            return self._parts(value.__args__)
        if isinstance(value, property):
            return self._parts([value.fget])
        if hasattr(value, "__wrapped__"):
            return self._parts([type(value), value.__wrapped__])
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        return self._parts([list(x) if isinstance(x, Iterator) else x for x in reduced])


def _function_parts(function: types.FunctionType, is_traced: bool) -> list[Any]:
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    if is_installed(module):
        # A library's wrapper, such as that of `vmap`, holds the user's function in its closure.
        return [module, function.__qualname__, function.__code__, closure]
    codes = list(_nested(function.__code__))
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    names = {x.argval for code in codes for x in dis.get_instructions(code) if x.opname in loads}
    used = {x: function.__globals__[x] for x in sorted(names & function.__globals__.keys())}
    mentioned = [name for code in codes for name in code.co_names]
    mentioned += [x.__name__ for x in used.values() if inspect.isroutine(x)]
    if not is_traced and any(map(_OUTSIDE.fullmatch, mentioned)):
        raise ValueError(f"{function.__qualname__} may read from outside")
    defaults = [function.__defaults__, function.__kwdefaults__]
    package = function.__globals__.get("__package__")
    imported = [x for code in codes for x in _imports(code, package, may_fail=is_traced)]
    return [function.__code__, defaults, closure, used, vars(function), *imported]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of the functions within it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _nested(inner)


def _imports(
    code: types.CodeType, package: str | None, *, may_fail: bool
) -> Iterator[types.ModuleType]:
    """The modules that its own import statements load. An optional one `may_fail`."""
    steps = [x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
    # The two instructions before an import give its leading dots, and the names that it takes.
    for dots, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        try:
            module = importlib.import_module("." * dots.argval + step.argval, package)
            yield module
            for name in taken.argval or ():
                if not hasattr(module, name):
                    yield importlib.import_module(f"{module.__name__}.{name}")
        except ImportError:
            if not may_fail:
                raise
