"""A table with its headers, and the choice of its columns and rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcmc.errors import InputError
from pcmc.files.text import Line, number_in
from pcmc.wording import counted

_INTEGER = re.compile(r"[+-]?\d+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LABELS = {"id", "ids", "name", "label", "index", "idx", "no", "nr", "number", "site", "unnamed"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "grand total", "subtotal"}
_UNITS = {"m", "km", "cm", "mm", "ft", "deg", "db", "dbm", "linear", "w", "mw"}
APS = {"ap", "aps", "bs", "ru", "access", "point"}
USERS = {"ue", "ues", "user", "users", "terminal"}
_THINGS = APS | USERS | {"row", "node"}


def words(text: str) -> list[str]:
    """Of a header or a name, in lower case: `gainOverNoisedB` has gain, over, noise and db."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text.replace("dB", " db "))
    return re.findall(r"[a-z]+|\d+", spaced.lower())


@dataclass(frozen=True)
class TextTable:
    name: str
    # Empty where there is none.
    header: tuple[str, ...]
    # Text, or numbers that need no reading.
    cells: np.ndarray
    lines: np.ndarray
    # False if a comma may be a decimal mark that was taken for a separator.
    typed: bool = True

    @classmethod
    def of(cls, rows: list[Line], name: str, *, typed: bool = False) -> "TextTable":
        """Without any title or blank row."""
        rows, headings = list(rows), list[list[str]]()
        for _ in range(_count_headings([cells for _, cells in rows])):
            headings.append(rows.pop(0)[1])
        if len(rows) > 1 and _is_numbered_header(rows):
            headings.append(rows.pop(0)[1])
        if not rows:
            raise InputError(f"{name} holds no rows of numbers; save it as a plain numeric table")
        width = len(rows[0][1])
        for line, cells in rows:
            if len(cells) != width:
                raise InputError(
                    f"{name}, line {line}: {len(cells)} values where line {rows[0][0]} has "
                    f"{width}; give every row the same length, and remove any footer"
                )
        for line, cells in rows:
            if any(cell.lower().rstrip(":") in _SUMMARIES for cell in cells[:2]):
                raise InputError(f"{name}, line {line}: this sums up the others; remove that row")
        lines, grid = zip(*rows, strict=True)
        table = cls(name, _header(headings, width), np.array(grid, object), np.array(lines), typed)
        # An empty column is a gap only if it is numbered as the others are.
        numbered = [bool(re.search(r"\d", title)) for title in table.header]
        return table.take(np.flatnonzero((table.cells != "").any(0) | numbered).tolist())

    @classmethod
    def of_numbers(cls, values: np.ndarray, name: str) -> "TextTable":
        values = values.reshape(len(values), -1)
        return cls(name, ("",) * values.shape[1], values, np.arange(len(values)) + 1)

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == object

    def take(self, columns: Sequence[int]) -> "TextTable":
        header = tuple(self.header[column] for column in columns)
        return replace(self, header=header, cells=self.cells[:, list(columns)])

    def pick_columns(self, wanted: Sequence[int | str], option: str) -> "TextTable":
        """By header, or by number from 1."""
        names, chosen = [title.lower() for title in self.header], []
        for each in wanted:
            if isinstance(each, int) and 1 <= each <= len(names):
                chosen.append(each - 1)
            elif names.count(str(each).lower()) == 1:
                chosen.append(names.index(str(each).lower()))
            else:
                titles = f", or from {', '.join(self.header[:20])}" if any(self.header) else ""
                raise InputError(
                    f"{self.name} has no one column {each!r}; set {option}.columns to numbers "
                    f"from 1 to {len(names)}{titles}"
                )
        return self.take(chosen)

    def pick_rows(self, span: str | None, sample: int | None, option: str) -> "TextTable":
        """`span` is first:last or first:last:step, from 1. A sample is the same in every run."""
        first, last, step = [*(span or ":").split(":"), "", ""][:3]
        start, stop, count = int(first or 1), int(last or len(self.cells)), len(self.cells)
        chosen = np.arange(start - 1, min(stop, count), int(step or 1))
        if not 1 <= start <= stop <= count or (sample or 0) > len(chosen):
            raise InputError(
                f"{self.name} has {counted(count, 'row')}; lower {option}.rows or {option}.sample"
            )
        if sample:
            chosen = np.sort(np.random.RandomState(0).choice(chosen, sample, replace=False))
        return replace(self, cells=self.cells[chosen], lines=self.lines[chosen])

    def without_index(self, *, keep: int = 1) -> "TextTable":
        """A first column that counts up is an index, if `keep` others remain."""
        is_index = self.is_text and len(self.cells) > 1 and _counts_up(list(self.cells[:, 0]))
        if is_index and len(self.header) > keep and not self.is_long:
            self._refuse_ambiguous_commas()
            return self.take(range(1, len(self.header)))
        return self

    def without_labels(self, *, keep: int = 1) -> "TextTable":
        """Without an index, and without columns of names, ids or remarks."""
        table = self if self._is_label(0) else self.without_index(keep=keep)
        kept = [column for column in range(len(table.header)) if not table._is_label(column)]
        return table.take(kept)._in_order() if kept else table

    def _in_order(self) -> "TextTable":
        """Columns headed alike but for a number, as ue2 and ue1 are, follow that number."""
        parts = [re.fullmatch(r"(\D+)(\d+)(\D*)", title) for title in self.header]
        numbered = [part for part in parts if part]
        if len(numbered) < len(parts) or len({(part[1], part[3]) for part in numbered}) > 1:
            return self
        return self.take(sorted(range(len(parts)), key=lambda column: int(numbered[column][2])))

    def column_of(self, things: set[str]) -> int | None:
        """The one that names such things, as `ap`, `AP id` or `user_index` do."""
        titles = [set(words(title)) for title in self.header]
        return next((i for i, t in enumerate(titles) if t & things and t <= things | _LABELS), None)

    @property
    def is_long(self) -> bool:
        """One row for each link."""
        return None not in (self.column_of(APS), self.column_of(USERS))

    def may_be_ids(self, column: int) -> bool:
        """Rising whole numbers under no header, beside columns that are not whole."""
        values = self.numbers()
        whole = (values == np.round(values)).all(0)
        rising = len(values) > 2 and (np.diff(values[:, column].real) > 0).all()
        return bool(not self.header[column] and whole[column] and rising and not whole.all())

    def numbers(self) -> np.ndarray:
        """Gaps become NaN."""
        if not self.is_text:
            return self.cells
        self._refuse_ambiguous_commas()
        values = np.frompyfunc(number_in, 1, 1)(self.cells)
        for row, column in np.argwhere(np.equal(values, None))[:1]:  # type: ignore[call-overload]
            raise InputError(
                f"{self.name}, line {self.lines[row]}: {self.cells[row, column][:40]!r} is not a "
                "number; correct or remove it"
            )
        values = values.astype(complex)
        return values if values.imag.any() else values.real

    def _is_label(self, column: int) -> bool:
        title = words(self.header[column])
        if len(self.header) < 2:
            return False
        if (title and title[-1] in _LABELS) or title[:1] == ["unnamed"]:
            return True
        if title and set(title) <= _THINGS and len(set(self.header)) > 1:
            return True
        if column == 0 and not self.header[0] and all(self.header[1:]):
            return True
        if not self.is_text or len(self.cells) < 2:
            return False
        filled = [cell for cell in self.cells[:, column] if cell]
        is_first = column == 0
        return bool(filled) and all(
            number_in(cell) is None and (is_first or cell[0].isalpha()) for cell in filled
        )

    def _refuse_ambiguous_commas(self) -> None:
        cells = self.cells.ravel()
        with_commas = [cell for cell in cells if "," in cell and number_in(cell) is not None]
        if with_commas and all(_GROUPED.fullmatch(cell) for cell in with_commas):
            if any("." in cell for cell in cells) or len(with_commas) < len(cells) / 2:
                raise InputError(
                    f"{self.name}: the comma in {with_commas[0]!r} may mark decimals or thousands; "
                    "save the numbers with decimal points and no grouping"
                )
        elif not (self.typed or all(self.header) or len(self.header) != 2) and all(
            _INTEGER.fullmatch(whole) and re.fullmatch(r"\d+(e[-+]?\d+)?", rest, re.I)
            for whole, rest in self.cells
        ):
            raise InputError(
                f"{self.name}, line {self.lines[0]}: {','.join(self.cells[0])!r} may be two "
                "numbers or one with a decimal comma; add a header, or use decimal points"
            )


def _header(headings: list[list[str]], width: int) -> tuple[str, ...]:
    """The last full line of headings, joined to the one before if it only gives units."""
    full = []
    for cells in headings:
        if width > 2 and len(cells) == width - 1:
            # R leaves out the heading of its index.
            cells = ["", *cells]
        # A line with nothing after its first cell is a title.
        if len(cells) == width and any(cells[1:] if width > 1 else cells):
            full.append(cells)
    if len(full) > 1 and all(set(words(cell)) <= _UNITS for cell in full[-1]):
        return tuple(f"{name} {unit}".strip(" -") for name, unit in zip(*full[-2:], strict=True))
    return tuple(full[-1]) if full else ("",) * width


def _count_headings(rows: list[list[str]]) -> int:
    """How many rows lie above the data. A title with empty cells after it needs a header below."""
    count = 0
    for place, cells in enumerate(rows):
        if _is_heading(cells, rows[-1]):
            count = place + 1
        elif any(cells[1:]) or number_in(cells[0]) is not None:
            break
    return count


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """Words where the `last` row has numbers. A row that mixes the two is data with a typo."""
    width = len(last)
    if len(cells) == width:
        cells = [
            cell for cell, below in zip(cells, last, strict=True) if number_in(below) is not None
        ] or cells
        width = len(cells)
    wordy = [number_in(cell) is None for cell in cells if cell]
    if len(cells) == 1 == width:
        return any(wordy) and not re.match(r"[-+(.\d]", cells[0])
    return (
        bool(wordy) and wordy[0] and (all(wordy) or len(wordy) < width - 1 or len(cells) != width)
    )


def _counts_up(cells: list[str]) -> bool:
    is_whole = bool(cells) and all(_INTEGER.fullmatch(cell) for cell in cells)
    return is_whole and counts_up(np.array(cells, float))


def counts_up(values: np.ndarray) -> bool:
    """Whether numbers run 0, 1, 2, … or 1, 2, 3, …, as ids do."""
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_numbered_header(rows: list[Line]) -> bool:
    first = rows[0][1]
    whole = all(_INTEGER.fullmatch(cell) for _, cells in rows[1:] for cell in cells[1:])
    if not first[0] or number_in(first[0]) is None:
        is_named_alike = first[0] and number_in(rows[1][1][0]) is None and whole
        return _counts_up(first[1:]) and not is_named_alike
    return len(first) > 1 and _counts_up(first) and not whole
