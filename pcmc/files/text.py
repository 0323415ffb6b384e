"""Numeric tables in text files, as people and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata

import numpy as np

from pcmc.errors import InputError

_Row = tuple[int, list[str]]
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet's error, such as #DIV/0!, is a bad value and not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|sep=|```)")
_INTEGER = re.compile(r"[+-]?\d+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_table(data: bytes, name: str, *, coordinates: bool = False) -> np.ndarray:
    """The numbers, without any title, header, index column or blank row. Gaps become NaN.

    With `coordinates`, two columns of integers are taken as they are.
    """
    rows = _split(_decode(data, name), name)
    width = len(rows[-1][1])
    header: list[str] = []
    while rows and _is_heading(rows[0][1], width):
        header = rows.pop(0)[1]
    if len(rows) > 1 and _is_numbered_header(rows):
        header = rows.pop(0)[1]
    if not rows:
        raise InputError(f"{name} holds no rows of numbers; save it as a plain numeric table")
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"{name}, line {line}: {len(cells)} values where line {rows[0][0]} has "
                f"{len(rows[0][1])}; give every row the same length, and remove any footer"
            )
    while len(rows[0][1]) > 1 and not any(cells[0] for _, cells in rows):
        rows = [(line, cells[1:]) for line, cells in rows]
        header = header[1:]
    rows = _without_remarks(rows)
    _refuse_ambiguous_commas(rows, name, settled=coordinates or len(header) == 2)
    if _has_index(rows, header, coordinates):
        rows = [(line, cells[1:]) for line, cells in rows]
    table = np.array([_numbers(row, name) for row in rows])
    if coordinates and [label.lower()[:1] for label in header[-2:]] == ["y", "x"]:
        table = table[:, ::-1]
    return table if table.imag.any() else table.real


def _decode(data: bytes, name: str) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    # Only titles and headers can hold letters of a legacy code page, and they are dropped.
    text = data.decode(encoding, errors="replace").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not .npy, .npz, .mat, HDF5, NetCDF or text; save it as one")
    return unicodedata.normalize("NFKC", text).translate({0xFEFF: None, 0x200B: None, 0x2212: "-"})


def _split(text: str, name: str) -> list[_Row]:
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    if not lines:
        raise InputError(f"{name} is empty; save the table again")
    sample = [re.sub(r'"[^"]*"', "x", line).strip() for _, line in lines[len(lines) // 2 :]]
    common = (d for d in ";\t|," if 2 * sum(d in line for line in sample) > len(sample))
    delimiter = next(common, " ")
    if delimiter == " " and any(re.search(r"\d [-+] \d", line) for line in sample):
        # Close up `1 + 2i`, so that spaces only separate cells.
        lines = [(number, re.sub(r"(?<=\d) ([-+]) +", r"\1", line)) for number, line in lines]
    if delimiter == "," and all(re.search(r"\d,\d\S* +[-+]?\d+,\d", line) for line in sample):
        delimiter = " "
    rows = []
    for number, line in lines:
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{name}, line {number}: {error}; save it as plain CSV") from None
        rows.append((number, [cell.strip() for cell in cells]))
    # A spreadsheet pads rows with empty cells; one that is empty in only some rows is a gap.
    used = max(max(i for i, cell in enumerate(cells) if cell or i == 0) for _, cells in rows)
    return [(number, cells[: used + 1]) for number, cells in rows]


def _number(cell: str) -> complex | None:
    if cell.lower() in _MISSING:
        return complex("nan")
    text = cell.lower().lstrip("'").replace(",", ".").replace("+-", "-")
    text = re.sub(r"\s*([-+])\s*", r"\1", text)
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text)
    text = re.sub(r"(?<=[\d.])\*?(im|i)(?=\)?$)", "j", text)
    # Python would read all of these, but (5) is an accountant's −5.
    if "_" in text or text == "j" or (text.startswith("(") and "j" not in text):
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def _numbers(row: _Row, name: str) -> list[complex]:
    line, cells = row
    values = [_number(cell) for cell in cells]
    if None in values:
        cell = cells[values.index(None)]
        raise InputError(
            f"{name}, line {line}: {cell[:40]!r} is not a number; correct or remove it"
        )
    return [value for value in values if value is not None]


def _is_heading(cells: list[str], width: int) -> bool:
    """Words alone. A row of the table's width that mixes words and numbers is data with a typo."""
    words = [_number(cell) is None for cell in cells if cell]
    if len(cells) == 1 == width:
        return words[0] and not re.match(r"[-+(.\d]", cells[0])
    return (
        bool(words) and words[0] and (all(words) or len(words) < width - 1 or len(cells) != width)
    )


def _without_remarks(rows: list[_Row]) -> list[_Row]:
    """Drop a last column that has words and no number."""
    last = [cells[-1] for _, cells in rows if cells[-1]]
    if len(rows) > 1 and len(rows[0][1]) > 1 and last and all(_is_word(cell) for cell in last):
        return [(line, cells[:-1]) for line, cells in rows]
    return rows


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and _number(cell) is None


def _counts_up(cells: list[str]) -> bool:
    if not cells or not all(_INTEGER.fullmatch(cell) for cell in cells):
        return False
    first = int(cells[0])
    return first in (0, 1) and [int(cell) for cell in cells] == list(
        range(first, first + len(cells))
    )


def _is_numbered_header(rows: list[_Row]) -> bool:
    first = rows[0][1]
    if not first[0] or _number(first[0]) is None:
        return _counts_up(first[1:])
    whole = all(_INTEGER.fullmatch(cell) for _, cells in rows[1:] for cell in cells)
    return len(first) > 1 and _counts_up(first) and not whole


def _has_index(rows: list[_Row], header: list[str], coordinates: bool) -> bool:
    column, width = [cells[0] for _, cells in rows], len(rows[0][1])
    if width == 1:
        return False
    if all(_number(cell) is None for cell in column) or (header[:1] == [""] and len(header) > 1):
        return True
    is_plain_pair = coordinates and width == 2 and not re.search("[ij]", rows[0][1][1])
    return len(rows) > 1 and _counts_up(column) and not is_plain_pair


def _refuse_ambiguous_commas(rows: list[_Row], name: str, settled: bool) -> None:
    cells = [cell for _, row in rows for cell in row]
    with_commas = [cell for cell in cells if "," in cell and _number(cell) is not None]
    if with_commas and all(_GROUPED.fullmatch(cell) for cell in with_commas):
        if any("." in cell for cell in cells) or len(with_commas) < len(cells) / 2:
            raise InputError(
                f"{name}: the comma in {with_commas[0]!r} may mark decimals or thousands; "
                "save the numbers with decimal points and no grouping"
            )
    elif not settled and all(
        len(row) == 2
        and _INTEGER.fullmatch(row[0])
        and re.fullmatch(r"\d+(e[-+]?\d+)?", row[1], re.I)
        for _, row in rows
    ):
        raise InputError(
            f"{name}, line {rows[0][0]}: {','.join(rows[0][1])!r} may be two numbers or one with a "
            "decimal comma; add a header, or use decimal points"
        )
