""".xlsx, .xls and .ods. Each sheet is a variable."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from pcmc.errors import InputError
from pcmc.files.containers.stored import MAX_TEXT_BYTES, Listing, from_table, refuse_size
from pcmc.files.table import TextTable
from pcmc.files.text import without_padding

# A cell's markup takes several times the bytes of its number.
_MOST_BYTES = 4 * MAX_TEXT_BYTES


@contextlib.contextmanager
def listing(path: Path) -> Iterator[Listing]:
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > _MOST_BYTES:
        raise InputError(f"{path.name} unpacks past the 256 MiB limit; save the table as .npy")
    found, refusal = {}, None
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            if not sheet.height:
                continue
            refuse_size((sheet.height, sheet.width), path.name)
            lines = enumerate(sheet.to_python(), start=1 + (sheet.start or (0, 0))[0])
            rows = [(line, [_text(cell) for cell in cells]) for line, cells in lines]
            try:
                filled = without_padding([row for row in rows if any(row[1])])
                found[name] = from_table(TextTable.of(filled, path.name, typed=True))
            except InputError as error:  # A sheet of notes need not be a table.
                refusal = error
    if refusal and not found:
        raise refusal
    yield found


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
