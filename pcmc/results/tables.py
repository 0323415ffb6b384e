"""The files of a run: results.csv, any further tables, and run.json, which describes them."""

import contextlib
import csv
import hashlib
import io
import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pcmc.errors import InputError
from pcmc.files.writing import replacing
from pcmc.plan.columns import Row
from pcmc.results.run import Run
from pcmc.wording import encodable

FORMAT_VERSION = 5
RESULT_FILES = ("results.csv", "run.json")
REPORT_FILE = "report.html"


def refuse_newer_format(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {version}, newer than this pcmc's {FORMAT_VERSION}; upgrade pcmc"
        )


def replace_results(folder: Path, run: Run, earlier_record: dict[str, Any]) -> None:
    """Write the folder's results. Tables that only the earlier ones had are removed."""
    earlier = _written_tables(folder, earlier_record)
    text_columns: set[str] = set()
    for name, rows in (run.tables | {"results": run.rows}).items():
        write_table(folder / f"{name}.csv", rows)
        text_columns |= {key for row in rows for key, cell in row.items() if isinstance(cell, str)}
    version = {"format_version": FORMAT_VERSION}
    described = {
        "tables": list(run.tables),
        "table_digests": {name: _digest(folder / f"{name}.csv") for name in run.tables},
        "text_columns": sorted(text_columns),
    }
    _write_record(folder, version | run.record | version | described)
    for name in earlier - {"results", *run.tables}:
        (folder / f"{name}.csv").unlink(missing_ok=True)


def add_to_record(folder: Path, entries: dict[str, Any]) -> None:
    """Add to the run.json that was just written."""
    _write_record(folder, json.loads((folder / "run.json").read_text("utf-8")) | entries)


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    _write_text(folder / "run.json", json.dumps(record, indent=1, ensure_ascii=False) + "\n")


def _written_tables(folder: Path, record: dict[str, Any]) -> set[str]:
    """The further tables of the folder's run, less any that are known to have been edited."""
    try:
        names = set(record["tables"])
        if record["config"].get("trust_table") and "attackers" in names:
            names.add("trust")  # It is derived, and written again with the figures.
        digests = record.get("table_digests", {})
        present = [path for path in folder.glob("*.csv") if path.stem in names]
        return {x.stem for x in present if digests.get(x.stem) in (None, _digest(x))}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def write_table(path: Path, rows: list[Row]) -> None:
    table = io.StringIO()
    columns = dict.fromkeys(column for row in rows for column in row)
    writer = csv.DictWriter(table, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
    _write_text(path, table.getvalue())


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[dict[str, Any]]:
    """The folder's record, as it is stored. Within, files that make no sense give a short error."""
    for name in RESULT_FILES:
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}; give the output_dir of a finished run")
    try:
        record = json.loads((folder / "run.json").read_text("utf-8-sig"))
        refuse_newer_format(record["format_version"], folder)
        yield record
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, csv.Error, OSError) as error:
        raise InputError(
            f"the results in {folder} are not as pcmc wrote them ({error}); "
            "run the sweep again with that output_dir to rewrite them"
        ) from None


def read_rows(folder: Path, record: dict[str, Any], text_columns: Collection[str]) -> list[Row]:
    """The rows of results.csv."""
    rows = read_table(folder, "results", record, text_columns)
    if not rows or not {"method", "sweep_value", "nmse", "ser"} <= rows[0].keys():
        raise ValueError("results.csv lacks pcmc's rows or columns")
    return rows


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(encodable(text).encode())


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a user's text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def read_table(
    folder: Path, stem: str, record: dict[str, Any], text_columns: Collection[str]
) -> list[Row]:
    # A grid's values may be of any type, and the config has them as they were.
    grid = {
        key: {"" if value is None else str(_as_text(value)): value for value in values}
        for key, values in record["config"]["sweep"].get("grid", {}).items()
    }

    def typed(column: str, text: str) -> Any:
        if text in grid.get(column, ()):
            return grid[column][text]
        if text == "":
            return None
        if column in text_columns:
            return text
        return int(text) if text.lstrip("-").isdigit() else float(text)

    with (folder / f"{Path(stem).name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return [
            {column: typed(column, text) for column, text in row.items()}
            for row in csv.DictReader(file)
        ]
