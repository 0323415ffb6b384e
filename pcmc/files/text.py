"""Split a text file into cells, as people and spreadsheets save it, and read a cell as a number."""

import codecs
import csv
import re
import unicodedata

from pcmc.errors import InputError

Line = tuple[int, list[str]]
_PLAIN = re.compile(r"[-+]?[0-9]+\.?[0-9]*(e[-+]?[0-9]+)?")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet's error, such as #DIV/0!, is a bad value and not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|sep=|```)")


def split_text(data: bytes, name: str) -> list[Line]:
    return _split(_decode(data, name), name)


def _decode(data: bytes, name: str) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    # Only titles and headers can hold letters of a legacy code page, and only ASCII words count.
    text = data.decode(encoding, errors="replace").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{name}, line {line}: a NUL character, so this is not text, and neither is it NumPy, "
            "MATLAB, HDF5, NetCDF or a sheet; remove that character, or save it as one of those"
        )
    return unicodedata.normalize("NFKC", text).translate({0xFEFF: None, 0x200B: None, 0x2212: "-"})


def _split(text: str, name: str) -> list[Line]:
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
    return without_padding(rows)


def without_padding(rows: list[Line]) -> list[Line]:
    """A spreadsheet pads rows with empty cells; one that is empty in only some rows is a gap."""
    used = max(
        (max(i for i, cell in enumerate(cells) if cell or i == 0) for _, cells in rows), default=0
    )
    return [(number, cells[: used + 1]) for number, cells in rows]


def number_in(cell: str) -> complex | None:
    if _PLAIN.fullmatch(cell):
        return float(cell)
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
