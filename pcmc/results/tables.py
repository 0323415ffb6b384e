"""The files of a run: results.csv, any further tables, and run.json, which describes them."""

import csv
import hashlib
import io
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pcmc.errors import InputError
from pcmc.files.writing import replacing
from pcmc.plan.measurement import Row, Run
from pcmc.results import migrations
from pcmc.wording import encodable

FORMAT_VERSION = 5
RESULT_FILES = ("results.csv", "run.json")
REPORT_FILE = "report.html"


def refuse_newer_format(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {version}, newer than this pcmc's {FORMAT_VERSION}; upgrade pcmc"
        )


def write_results(folder: Path, run: Run) -> None:
    """Replace the folder's results. Tables that only the earlier ones had are removed."""
    earlier = _written_tables(folder)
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
    record = json.dumps(version | run.record | version | described, indent=1, ensure_ascii=False)
    _write_text(folder / "run.json", record + "\n")
    for name in earlier - {"results", *run.tables}:
        (folder / f"{name}.csv").unlink(missing_ok=True)


def _written_tables(folder: Path) -> set[str]:
    """The further tables of the folder's run, less any that are known to have been edited."""
    try:
        record = json.loads((folder / "run.json").read_text("utf-8-sig"))
        # Formats 1 and 2 have no list.
        names = set(record["tables"] if "tables" in record else read_results(folder).tables)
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


def read_results(folder: Path) -> Run:
    """A folder of any format, as the present one would hold it."""
    for name in RESULT_FILES:
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}; give the output_dir of a finished run")
    try:
        record = json.loads((folder / "run.json").read_text("utf-8-sig"))
        refuse_newer_format(record["format_version"], folder)
        text_columns = migrations.text_columns(record)
        rows = _read_table(folder / "results.csv", record, text_columns)
        if not rows or not {"method", "sweep_value", "nmse", "ser"} <= rows[0].keys():
            raise ValueError("results.csv lacks pcmc's rows or columns")
        rows, record = migrations.upgraded(rows, record)
        tables = {
            name: _read_table(folder / f"{Path(name).name}.csv", record, text_columns)
            for name in record["tables"]
        }
        if record["format_version"] < 5:
            rows = migrations.with_bounds(rows, tables.get("rates", []))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, csv.Error, OSError) as error:
        raise InputError(
            f"the results in {folder} are not as pcmc wrote them ({error}); "
            "run the sweep again with that output_dir to rewrite them"
        ) from None
    return Run(rows, record, tables)


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(encodable(text).encode())


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a user's text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _read_table(path: Path, record: dict[str, Any], text_columns: Collection[str]) -> list[Row]:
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

    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            {column: typed(column, text) for column, text in row.items()}
            for row in csv.DictReader(file)
        ]
