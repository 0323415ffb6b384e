"""`jax.jit`, with the traced program kept on disk, since JAX's own cache only saves compiling."""

import collections
import contextlib
import functools
import gc
import hashlib
import os
import pickle
import re
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from pcmc.source import source_digest

# None keeps nothing. Only a process that belongs to pcmc sets it.
folder: Path | None = None
is_read_only = False
# Each compiled program holds about 13 MB and 150 memory maps, so only the latest are kept.
most_in_memory = 48
# Linux allows a process 65,530, and XLA crashes there.
_MOST_MAPS = 40_000
_in_memory: collections.OrderedDict[tuple["Program", str], Any] = collections.OrderedDict()
_memory_lock = threading.Lock()

# A function of pcmc's that is not local to another, and any other object's address.
_OWN_FUNCTION = re.compile(r"<function ([\w.]+) at 0x[0-9a-f]+>")
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


class Lowered:
    """A traced program, which is compiled once however many threads ask for it."""

    def __init__(self, lowered: Any) -> None:
        self._lowered, self._compiled, self._lock = lowered, None, threading.Lock()
        self.out_info = lowered.out_info

    @property
    def is_compiling(self) -> bool:
        return self._lock.locked()

    def compile(self) -> Any:
        with self._lock:
            self._compiled = self._compiled or self._lowered.compile()
            return self._compiled


class Program:
    """A jitted function whose traces are stored under its `label`. None stores nothing."""

    def __init__(
        self,
        function: Callable[..., Any],
        label: str | None,
        compiler_options: dict[str, Any] | None = None,
    ) -> None:
        self._function, self._label, self._options = function, label, compiler_options
        self._lowered: weakref.WeakValueDictionary[str, Lowered] = weakref.WeakValueDictionary()

    def __call__(self, *arguments: Any) -> Any:
        jitted, inputs = self._resolve(arguments)
        return jitted(*inputs)

    def lower(self, *arguments: Any) -> Lowered:
        """Trace it for these arguments, or for their shapes."""
        signature = self._signature(*jax.tree.flatten(arguments))
        if (lowered := self._lowered.get(signature)) is None:
            jitted, inputs = self._resolve(arguments)
            lowered = self._lowered[signature] = Lowered(jitted.lower(*inputs))
        return lowered

    def _signature(self, leaves: list[Any], structure: Any) -> str:
        shapes = [(np.shape(x), str(getattr(x, "dtype", type(x)))) for x in leaves]
        return f"{self._label} {structure} {shapes} {jax.enable_x64.value}"

    def _resolve(self, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        """The jitted function for arguments of these shapes, and what to call it with."""
        leaves, structure = jax.tree.flatten(arguments)
        is_stored = folder is not None and self._label is not None
        signature = self._signature(leaves, structure)
        key = (self, f"{signature} {is_stored}")
        if (jitted := _in_memory.get(key)) is None:
            _make_room()
            if is_stored:
                jitted = self._load(signature, leaves, structure)
            else:
                # JAX keeps what it has compiled for as long as the function lives.
                own = functools.partial(self._function)
                jitted = jax.jit(own, compiler_options=self._options)
        with _memory_lock:
            jitted = _in_memory.setdefault(key, jitted)
            _in_memory.move_to_end(key)
        return jitted, leaves if is_stored else arguments

    def _load(self, signature: str, leaves: list[Any], structure: Any) -> Any:
        device = jax.default_device.value or jax.devices()[0]
        name = f"{signature} {device.platform}"
        if (stored := read_entry(name)) is None:
            stored = self._export(leaves, structure, on_cpu=device.platform == "cpu")
            write_entry(name, stored)
        # Also after tracing, so that later runs find the same program in JAX's cache. That cache
        # holds machine code, so a pickle beside it asks for no further trust.
        results, serialised = pickle.loads(stored)
        exported = jax.export.deserialize(serialised)

        def stored_program(*leaves: Any) -> Any:
            return results.unflatten(exported.call(*leaves))

        return jax.jit(stored_program, compiler_options=self._options)

    def _export(self, leaves: list[Any], structure: Any, *, on_cpu: bool) -> bytes:
        results = []

        def flat(*leaves: Any) -> list[Any]:
            outputs, tree = jax.tree.flatten(self._function(*structure.unflatten(leaves)))
            results.append(tree)
            return outputs

        exported = jax.export.export(jax.jit(flat), platforms=["cpu"] if on_cpu else None)(*leaves)
        return pickle.dumps((results[0], exported.serialize()))


def _make_room() -> None:
    """Drop the programs that have gone unused the longest; near Linux's limit, all of JAX's."""
    with _memory_lock:
        while len(_in_memory) >= most_in_memory:
            _in_memory.popitem(last=False)
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > _MOST_MAPS:
        # Functions that are jitted elsewhere, a user's too, are freed only in this way.
        jax.clear_caches()
        gc.collect()


def cached_jit(function: Callable[..., Any]) -> Program:
    """For one of pcmc's functions with no static argument."""
    return Program(function, f"{function.__module__}.{function.__qualname__}")


@functools.lru_cache(maxsize=64)
def program_of(stage: Callable[..., Any]) -> Program:
    """For a frozen dataclass that is called."""
    return Program(stage, label_of(stage))


def label_of(stage: Any) -> str | None:
    """Text that identifies a frozen dataclass of pcmc's; None if it holds anyone else's code."""
    if not _is_own(stage):
        return None
    text = _OWN_FUNCTION.sub(r"\1", repr(stage))
    return None if _ADDRESS.search(text) else f"{text} {_modules_in(stage)}"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list | frozenset):
        return list(value)
    return [getattr(value, name) for name in getattr(value, "__dataclass_fields__", ())]


def _is_own(value: Any) -> bool:
    if callable(value) and not getattr(value, "__module__", "").startswith("pcmc."):
        return False
    return all(map(_is_own, _parts(value)))


def _modules_in(value: Any) -> str:
    """Functions of one name may lie in different modules."""
    own = value.__module__ if callable(value) else ""
    return own + "".join(map(_modules_in, _parts(value)))


def read_entry(name: str) -> bytes | None:
    """What this source of pcmc and JAX stored under the name; None if it is missing or damaged."""
    if (path := _path(name)) is None:
        return None
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()  # The cache drops what has gone unused the longest.
    checksum, body = content[:32], content[32:]
    return body if hashlib.sha256(body).digest() == checksum else None


def write_entry(name: str, body: bytes) -> None:
    """A cache that cannot be written costs only time."""
    if is_read_only or (path := _path(name)) is None:
        return
    partial = path.with_suffix(f".{os.getpid()}")
    with contextlib.suppress(OSError):
        partial.write_bytes(hashlib.sha256(body).digest() + body)
        partial.replace(path)


def _path(name: str) -> Path | None:
    if folder is None or (source := source_digest()) is None:
        return None
    identity = f"{source} {jax.__version__} {jaxlib.__version__} {name}"
    return folder / f"pcmc-{hashlib.sha256(identity.encode()).hexdigest()}"
