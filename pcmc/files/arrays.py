"""Choose one numeric array in a user's file, load it, and say what was read."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcmc.config.radio import FileSource
from pcmc.errors import InputError
from pcmc.files.containers.opening import open_container
from pcmc.files.containers.stored import PART_NAMES, Listing, StoredArray, from_table, refuse_size
from pcmc.files.conventions import NAMES
from pcmc.files.fixes import Fix, Unsettled
from pcmc.files.table import TextTable
from pcmc.notices import Notice, Severity, warning


class MissingVariable(InputError):
    pass


class ArraySpec(NamedTuple):
    # The config section, or the flag, for messages.
    option: str
    # The shapes that it may have.
    fits: Callable[[tuple[int, ...]], bool] = lambda shape: True
    # Whether a lone array with no name will do.
    unnamed: bool = True
    # The variables that are its columns, where no one variable holds it.
    columns: Callable[[Listing], Sequence[str]] = lambda listing: ()

    @property
    def names(self) -> tuple[str, ...]:
        """What it is usually called, best first."""
        return NAMES.get(self.option, (self.option.lstrip("-"),))

    @property
    def variable_key(self) -> str:
        return (
            self.option
            if self.option.startswith(("--", "channels."))
            else f"{self.option}.variable"
        )


@dataclass(frozen=True)
class LoadedArray:
    file: str
    variable: str
    stored: StoredArray
    # None for a table whose columns are yet to be chosen.
    array: np.ndarray | None
    table: TextTable | None
    # The shapes of the file's other variables.
    beside: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    # Filled in by the reader that gives the array its meaning.
    axes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    # Config keys that the file settles.
    settings: Mapping[str, Any] = field(default_factory=dict)
    # The latitude and longitude at which positions have their origin.
    plane: tuple[float, float] | None = None

    @property
    def values(self) -> np.ndarray:
        if self.array is not None:
            return self.array
        assert self.table is not None
        return self.table.without_labels().numbers()

    def remark(self, text: str) -> "LoadedArray":
        return replace(self, remarks=(*self.remarks, text))

    def warn(self, text: str) -> "LoadedArray":
        return replace(self, warnings=(*self.warnings, warning(f"{self.file} {text}")))

    def holding(self, values: np.ndarray) -> "LoadedArray":
        return replace(self, array=values)

    def read_as(self, values: np.ndarray, axes: Sequence[str], **changes: Any) -> "LoadedArray":
        return replace(self, array=np.ascontiguousarray(values), axes=tuple(axes), **changes)

    def notices(self) -> list[Notice]:
        sizes = [
            f"{size} {'AP' if axis == 'ap' else axis}{'' if size == 1 else 's'}"
            for size, axis in zip(self.values.shape, self.axes, strict=True)
            if size > 1 or axis not in ("layout", "subcarrier")
        ]
        source = f"{self.variable} from {self.file}" if self.variable else self.file
        line = f"read {source}: shape {self.stored.shape}, as {' × '.join(sizes)}"
        return [Notice("; ".join([line, *self.remarks]), Severity.CHECK), *self.warnings]


def read_variable(source: FileSource, spec: ArraySpec, imaginary: str | None = None) -> LoadedArray:
    """As float64 or complex128. Two variables named as real and imaginary parts are joined."""
    assert source.file is not None
    file = Path(source.file).name
    with open_container(source.file) as listing:
        if source.variable is None and (names := _column_variables(listing, source, spec)):
            stored = _side_by_side(listing, names, file)
            loaded = LoadedArray(file, ", ".join(names), stored, None, stored.table)
            return _picked(loaded, source.model_copy(update={"columns": None}), spec.option)
        name = choose(listing, source.variable, file, spec)
        stored = listing[name]
        refuse_size(stored.shape, file)
        table = stored.table
        beside = {other: each.shape for other, each in listing.items() if other != name}
        values = None if table else _widened(stored.load())
        loaded = LoadedArray(file, name, stored, values, table, beside)
        other = imaginary_partners(listing).get(name)
        if imaginary is not None:
            other = choose(listing, imaginary, file, ArraySpec("channels.imaginary", unnamed=False))
        if other is not None:
            if listing[other].shape != stored.shape or other == name:
                raise InputError(
                    f"{file}: {name} and {other} must be two variables of one shape to be the "
                    f"parts of a complex array; check {spec.variable_key}"
                )
            parts = (loaded.values, _widened(listing[other].load()))
            if any(map(np.iscomplexobj, parts)):
                raise InputError(f"{file}: {name} or {other} is complex already; name only one")
            loaded = replace(loaded, array=parts[0] + 1j * parts[1], table=None)
            loaded = loaded.remark(f"joined to its imaginary part {other}")
    return _picked(loaded, source, spec.option)


def _column_variables(listing: Listing, source: FileSource, spec: ArraySpec) -> Sequence[str]:
    if source.columns:
        return [str(x) for x in source.columns] if set(source.columns) <= listing.keys() else ()
    usual = {name.lower() for name in spec.names}
    is_named = any(name.rpartition(".")[2].lower() in usual for name in listing)
    return () if is_named else spec.columns(listing)


def _side_by_side(listing: Listing, names: Sequence[str], file: str) -> StoredArray:
    """Vectors as the columns of a table, headed by their names and any unit of length."""
    shapes = [listing[name].shape for name in names]
    if len({math.prod(shape) for shape in shapes}) > 1 or not all(map(is_vector, shapes)):
        raise InputError(f"{file}: {', '.join(names)} must be vectors of one length to be columns")
    refuse_size((len(names), *shapes[0]), file)
    table = TextTable.of_numbers(
        np.stack([_widened(listing[x].load()).ravel() for x in names], 1), file
    )
    units = (listing[name].units for name in names)
    header = (
        f"{name} {'' if 'deg' in unit else unit}" for name, unit in zip(names, units, strict=True)
    )
    return from_table(replace(table, header=tuple(title.strip() for title in header)))


def is_vector(shape: tuple[int, ...]) -> bool:
    return sum(size > 1 for size in shape) == 1


def _widened(values: np.ndarray) -> np.ndarray:
    return values.astype(complex if np.iscomplexobj(values) else float, order="C")


def _picked(loaded: LoadedArray, source: FileSource, option: str) -> LoadedArray:
    if source.columns is None and source.rows is None and source.sample is None:
        return loaded
    if source.rows or source.sample:
        sample = f", a sample of {source.sample}" if source.sample else ""
        loaded = loaded.remark(f"rows {source.rows or 'all'}{sample}")
    if loaded.table is None and loaded.values.ndim not in (1, 2):
        if source.columns or not loaded.values.ndim:
            raise InputError(
                f"{loaded.file} has shape {loaded.values.shape}; only a table has columns"
            )
        numbers = TextTable.of_numbers(np.arange(len(loaded.values)), loaded.file)
        return loaded.holding(
            loaded.values[numbers.pick_rows(source.rows, source.sample, option).cells[:, 0]]
        )
    table = loaded.table or TextTable.of_numbers(loaded.values, loaded.file)
    table = table.pick_columns(source.columns, option) if source.columns else table
    if not source.columns and table.is_text:
        # An index is known by its counting up, which a choice of rows would hide.
        table = table.without_index()
    return replace(loaded, array=None, table=table.pick_rows(source.rows, source.sample, option))


def imaginary_partners(listing: Listing) -> dict[str, str]:
    """The variable that holds the imaginary part, for each that is named as a real part."""
    lowered = {name.lower(): name for name in listing}
    partners: dict[str, str] = {}
    for real, imag in PART_NAMES:
        if imag == "q":
            before = "(?<![a-z0-9])"
        elif len(real) == 1:
            # A single letter counts only after a separator: `H_r`, but not `Hr`, nor `R` by `I`.
            before = "(?<=[._])"
        else:
            before = ""
        for pattern in (re.compile(rf"{before}{real}$"), re.compile(rf"^{real}(?=[._])")):
            for name, stored in listing.items():
                other = lowered.get(pattern.sub(imag, name.lower()), name)
                if other.lower() != name.lower() and listing[other].shape == stored.shape:
                    partners.setdefault(name, other)
    return partners


def choose(listing: Listing, variable: str | None, file: str, spec: ArraySpec) -> str:
    def describe(names: Sequence[str]) -> str:
        return ", ".join(f"{name} {listing[name].shape}" for name in names[:40]) or "none"

    if "" in listing and spec.unnamed:
        return ""
    partners = imaginary_partners(listing)
    imaginary_parts = set(partners.values())
    whole = [name for name in listing if name not in imaginary_parts]
    stems = {name: re.sub(r"(?i)[._]?(real|re|r|i)$", "", name) for name in partners}
    if variable is not None:
        dotted = variable.strip("/").replace("/", ".").removesuffix(".value")
        matches = [variable, dotted, *(name for name, stem in stems.items() if stem == dotted)]
        for name in (name for name in matches if name in listing):
            return name
        raise MissingVariable(
            f"{file} has no numeric variable {variable!r}; "
            f"set {spec.variable_key} to one of: {describe(list(listing))}"
        )
    candidates = [name for name in whole if spec.fits(listing[name].shape)] or whole
    for usual in spec.names:
        named = [
            n for n in candidates if stems.get(n, n).rpartition(".")[2].lower() == usual.lower()
        ]
        if len(named) == 1:
            return named[0]
    if not candidates:
        raise InputError(f"{file} holds no numeric array; save one in it")
    if len(candidates) > 1:
        raise InputError(
            f"{file} holds {len(candidates)} candidate variables; "
            f"set {spec.variable_key} to one of: {describe(candidates)}"
        )
    return candidates[0]


def refuse_where(bad: Any, file: str, what: str, axes: Sequence[str], fix: str | Fix) -> None:
    """Name the first entry at which `bad` is true."""
    if bad.any():
        first = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(f"{axis} {index + 1}" for axis, index in zip(axes, first, strict=True))
        problem = f"{Path(file).name} holds {what} at {place}, counting from 1 ({bad.sum()} in all)"
        raise Unsettled(problem, [fix]) if isinstance(fix, Fix) else InputError(f"{problem}; {fix}")


def refuse_too_many(count: int, limit: int, things: str, file: str, option: str) -> None:
    if count > limit:
        raise Unsettled(
            f"{file} has {count:,} {things}, past the limit of {limit:,}",
            [Fix({f"{option}.sample": 100}, f"some at random ({option}.rows takes a range)")],
        )
