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
RATES_FILE = "rates.csv"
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
    *("scheme", "bound", "aps_send", "grid"),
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
    writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
    _write_text(path, table.getvalue())


def write_results(folder: Path, rows: list[Row], run: dict[str, Any]) -> None:
    """`run` carries the rows of rates.csv, if there are any, as its `rates`."""
    run = dict(run)
    if rates := run.pop("rates", None):
        write_table(folder / RATES_FILE, rates)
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
        rows = _read_table(folder / "results.csv", run)
        if any(column.startswith("se_mean_") for column in rows[0]):
            run["rates"] = _read_table(folder / RATES_FILE, run)
        if not rows or not {"method", "sweep_value", "nmse", "ser"} <= rows[0].keys():
            raise ValueError("results.csv lacks pcmc's rows or columns")
    except InputError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        csv.Error,
        FileNotFoundError,
    ) as error:
        raise InputError(
            f"the results in {folder} are not as pcmc wrote them ({error}); "
            "run the sweep again with that output_dir to rewrite them"
        ) from None
    if run["format_version"] == 1:
        rows, run = [row | {"revision": 1} for row in rows], run | {"revisions": []}
    return rows, run


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a user's text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _read_table(path: Path, run: dict[str, Any]) -> list[Row]:
    grid = {
        key: {"" if value is None else str(_as_text(value)): value for value in values}
        for key, values in run["config"]["sweep"].get("grid", {}).items()
    }
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            {k: grid[k][v] if v in grid.get(k, ()) else _typed(k, v) for k, v in row.items()}
            for row in csv.DictReader(file)
        ]


def _typed(column: str, text: str) -> Any:
    if text == "":
        return None
    if column in _TEXT_COLUMNS:
        return text
    return int(text) if text.lstrip("-").isdigit() else float(text)


def point_label(row: Row) -> str:
    """Where in the sweep a row lies, as in `tau_d=20`; empty without a sweep."""
    axis = row["sweep_axis"]
    swept = [f"{axis.rpartition('.')[2]}={row['sweep_value']:g}"] if axis else []
    return ", ".join([*swept, row["grid"]] if "grid" in row else swept)


def same_point(first: Row, second: Row) -> bool:
    return all(first.get(name) == second.get(name) for name in ("method", "sweep_value", "grid"))
