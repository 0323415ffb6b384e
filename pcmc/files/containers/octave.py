"""Octave's text format, which is what its plain `save` writes."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcmc.files.containers.plain_text import read_text
from pcmc.files.containers.stored import Listing, StoredArray, in_memory, refuse_size

_KEYWORD = re.compile(r"[#%] (\w+): ?(.*)")
_NUMBERS = re.compile(
    r"(float |u?int\d+ |sparse )?(complex )?(diagonal )?(bool ?)?(scalar|matrix)?"
)


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    blocks, found = _blocks(read_text(path).decode(errors="replace")), Listing()
    for block in blocks:
        found |= _variable(block.keys["name"], block, blocks, path.name)
    yield found


class _Block:
    """A variable's keywords and data, up to the next name."""

    def __init__(self, name: str) -> None:
        self.keys, self.lines = {"name": name}, list[str]()

    def shape_and_data(self) -> tuple[tuple[int, ...], list[str]]:
        if "ndims" in self.keys:
            return tuple(map(int, self.lines[0].split())), self.lines[1:]
        return (int(self.keys.get("rows", 1)), int(self.keys.get("columns", 1))), self.lines


def _blocks(text: str) -> Iterator[_Block]:
    block = None
    for line in text.splitlines():
        keyword = _KEYWORD.fullmatch(line)
        if keyword and keyword[1] == "name":
            yield from [block] if block else []
            block = _Block(keyword[2].strip())
        elif block and keyword:
            block.keys.setdefault(keyword[1], keyword[2].strip())
        elif block and line.strip() and line[0] not in "#%":
            block.lines.append(line)
    yield from [block] if block else []


def _variable(name: str, block: _Block, later: Iterator[_Block], file: str) -> Listing:
    """A struct or a cell takes its members from the `later` blocks."""
    kind, found = block.keys["type"].removeprefix("global "), Listing()
    if kind == "cell":
        for number in range(1, math.prod(block.shape_and_data()[0]) + 1):
            found |= _variable(f"{name}.{number}", next(later), later, file)
    elif kind in ("scalar struct", "struct", "class"):
        count = math.prod(block.shape_and_data()[0])
        for member in (next(later) for _ in range(int(block.keys["length"]))):
            field = member.keys["name"]
            if kind == "scalar struct":
                found |= _variable(f"{name}.{field}", member, later, file)
                continue
            # Each field of an array of structs is a cell.
            for number in range(1, math.prod(member.shape_and_data()[0]) + 1):
                inner = f"{name}.{number}.{field}" if count > 1 else f"{name}.{field}"
                found |= _variable(inner, next(later), later, file)
    elif "handle" in kind:
        for _ in range(int(block.keys.get("length", 0))):
            _variable("captured", next(later), later, file)
    elif kind in ("range", "double_range"):
        first, last, step = map(float, block.lines[0].split())
        shape = (1, max(int((last - first) / step + 1e-9) + 1, 0))
        found[name] = StoredArray(
            shape, lambda: first + step * np.arange(shape[1])[None], from_matlab=True
        )
    elif _NUMBERS.fullmatch(kind) and 0 not in block.shape_and_data()[0]:
        found[name] = in_memory(_numbers(kind, block, file), from_matlab=True)
    return found


def _numbers(kind: str, block: _Block, file: str) -> np.ndarray:
    shape, lines = block.shape_and_data()
    refuse_size(shape, file)
    words = re.sub(r"[(),]", " ", " ".join(lines)).replace("NA", "nan").split()
    flat, parts = np.array(words, float), 1 + ("complex" in kind)
    entries = flat.reshape(-1, parts + 2 * ("sparse" in kind))
    values = np.ascontiguousarray(entries[:, -parts:]).view(complex if parts == 2 else float)[:, 0]
    if "sparse" not in kind and "diagonal" not in kind:
        return values.reshape(shape, order="F" if "ndims" in block.keys else "C")
    dense = np.zeros(shape, values.dtype)
    places = entries[:, :2].T.astype(int) - 1 if "sparse" in kind else np.diag_indices(len(values))
    dense[tuple(places)] = values
    return dense
