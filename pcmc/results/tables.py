"""The files of a finished run: results.csv and run.json."""

import csv
import io
import json
from pathlib import Path
from typing import Any, TypeAlias

from pcmc.errors import InputError
from pcmc.files.writing import replacing

FORMAT_VERSION = 2
RESULT_FILES = ("results.csv", "run.json")
Row: TypeAlias = dict[str, Any]
_TEXT_COLUMNS = (
    "method",
    "sweep_axis",
    "observer",
    "guarantee",
    "stopped_by",
    "location_view",
    "attacker",
    "fusion",
)


def refuse_newer_format(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {version}, newer than this pcmc's {FORMAT_VERSION}; upgrade pcmc"
        )


def write_table(path: Path, rows: list[Row]) -> None:
    table = io.StringIO()
    columns = dict.fromkeys(column for row in rows for column in row)
    writer = csv.DictWriter(table, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    _write_text(path, table.getvalue())


def write_results(folder: Path, rows: list[Row], run: dict[str, Any]) -> None:
    write_table(folder / "results.csv", rows)
    version = {"format_version": FORMAT_VERSION}
    record = json.dumps(version | run | version, indent=1, ensure_ascii=False)
    _write_text(folder / "run.json", record + "\n")


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def read_results(folder: Path) -> tuple[list[Row], dict[str, Any]]:
    for name in RESULT_FILES:
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}; give the output_dir of a finished run")
    try:
        run = json.loads((folder / "run.json").read_text("utf-8-sig"))
        refuse_newer_format(run["format_version"], folder)
        with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = [{k: _typed(k, v) for k, v in row.items()} for row in csv.DictReader(file)]
        if not rows or not {"method", "sweep_value", "nmse", "ser"} <= rows[0].keys():
            raise ValueError("results.csv lacks pcmc's rows or columns")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(
            f"the results in {folder} are not as pcmc wrote them ({error}); "
            "run the sweep again with that output_dir to rewrite them"
        ) from None
    if run["format_version"] == 1:
        rows, run = [row | {"revision": 1} for row in rows], run | {"revisions": []}
    return rows, run


def _typed(column: str, text: str) -> Any:
    if text == "":
        return None
    if column in _TEXT_COLUMNS:
        return text
    return int(text) if text.lstrip("-").isdigit() else float(text)
