"""Every realization's scores, in an SQLite file that survives a crash at any moment."""

import contextlib
import io
import json
import os
import shutil
import sqlite3
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from pcmc.config.keys import differences
from pcmc.core.realization.scoring import PartialSum, Scores, count_of
from pcmc.errors import InputError
from pcmc.files.writing import npz_bytes
from pcmc.methods.contract import Parameters
from pcmc.results.tables import FORMAT_VERSION, RESULT_FILES, refuse_newer_format

STORE_FILE = "progress.sqlite"
# The same tables in a merged folder, which no run continues.
MERGED_STORE_FILE = "scores.sqlite"
MOST_BLOB_BYTES = 10**9
# A row of `cells` is a simulation, and its `setting` the parameters.
_TABLES = (
    "experiment (identity TEXT)",
    "cells (id INTEGER PRIMARY KEY, key TEXT UNIQUE, setting TEXT)",
    "scores (cell INTEGER, start INTEGER, npz BLOB, PRIMARY KEY (cell, start))",
    # Running sums: `count` of the `wanted` realizations of a layout or group.
    "sums (key TEXT, unit INTEGER, wanted INTEGER, count INTEGER, npz BLOB, "
    "PRIMARY KEY (key, unit, wanted))",
)


class DamagedStore(InputError):
    """A row of the store cannot be read."""


class Database(NamedTuple):
    """An open SQLite file."""

    connection: sqlite3.Connection
    path: Path


class Store:
    """The scores and sums of one folder. Several threads may use it."""

    def __init__(self, database: Database) -> None:
        (self._database, self._path), self._lock = database, threading.Lock()

    def keys(self) -> list[str]:
        return [key for (key,) in self._execute("SELECT key FROM cells")]

    def parameters(self, key: str) -> Parameters | None:
        rows = self._execute("SELECT setting FROM cells WHERE key = ?", key)
        if not rows:
            return None
        with _decoding(self._path):
            return Parameters.from_json(self.parameter_fields(rows[0][0]))

    def begin(self, key: str, parameters: Parameters) -> None:
        self._execute("INSERT INTO cells (key, setting) VALUES (?, ?)", key, json.dumps(parameters))

    def append(self, key: str, start: int, scores: Scores) -> None:
        """Store the next realizations. One statement is stored whole or not at all."""
        statement = "INSERT INTO scores SELECT id, ?, ? FROM cells WHERE key = ?"
        self._execute(statement, start, npz_bytes(scores), key)

    def read(self, key: str) -> Iterator[Scores]:
        """The stored realizations from the first on, piece by piece."""
        statement = "SELECT npz FROM scores JOIN cells ON id = cell WHERE key = ? AND start = ?"
        start = 0
        while rows := self._execute(statement, key, start):
            scores = self.arrays(rows[0][0])
            start += count_of(scores)
            yield scores

    def has_sums(self, key: str) -> bool:
        return bool(self._execute("SELECT 1 FROM sums WHERE key = ? LIMIT 1", key))

    def summed_count(self, key: str, unit: int, wanted: int) -> int:
        """The length of the longest stored sum of at most `wanted` realizations."""
        statement = "SELECT MAX(count) FROM sums WHERE key = ? AND unit = ? AND count <= ?"
        return self._execute(statement, key, unit, wanted)[0][0] or 0

    def sums(self, key: str, unit: int, wanted: int) -> PartialSum:
        """That sum."""
        count = self.summed_count(key, unit, wanted)
        if not count:
            return PartialSum(0, {})
        statement = "SELECT npz FROM sums WHERE key = ? AND unit = ? AND count = ? LIMIT 1"
        blob = self._execute(statement, key, unit, count)[0][0]
        return PartialSum(count, self.arrays(blob))

    def keep_sums(self, key: str, unit: int, wanted: int, total: PartialSum) -> None:
        statement = "INSERT OR REPLACE INTO sums VALUES (?, ?, ?, ?, ?)"
        self._execute(statement, key, unit, wanted, total.count, npz_bytes(total.terms))

    def parameter_fields(self, text: str) -> list[Any]:
        """Decode a simulation's parameters."""
        return json.loads(text)

    def arrays(self, blob: bytes) -> Scores:
        """Decode some scores, or a sum."""
        return _arrays_in(blob, self._path)

    def _execute(self, statement: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._database.execute(statement, values).fetchall()


def _arrays_in(blob: bytes, path: Path) -> Scores:
    with _decoding(path), zipfile.ZipFile(io.BytesIO(blob)) as archive:
        # zipfile stops in silence at a wrong length in the directory. The end has the true count.
        stated_count = int.from_bytes(blob[-12:-10], "little")  # In ZIP's end record.
        is_complete = len(archive.namelist()) == stated_count
        # NumPy trusts an array's header, and may stop reading before the checksum is tested.
        if not is_complete or archive.testzip():
            raise zipfile.BadZipFile
        return dict(np.load(io.BytesIO(blob), allow_pickle=False))


@contextlib.contextmanager
def _decoding(path: Path) -> Iterator[None]:
    """SQLite does not check what a row holds, and damage there can raise almost any error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedStore(_damaged(path)) from error


def _damaged(path: Path) -> str:
    is_merged = path.name == MERGED_STORE_FILE
    remedy = "merge its jobs again" if is_merged else "run the sweep with another output_dir"
    return f"{path} is damaged or not pcmc's; restore it from a copy, or {remedy}"


@contextlib.contextmanager
def claimed(folder: Path, identity: dict[str, Any]) -> Iterator[Database]:
    """Lock the folder's store for this run. The lock dies with the process."""
    path = folder / STORE_FILE
    if not path.exists() and any((folder / name).exists() for name in RESULT_FILES):
        raise InputError(
            f"{folder} holds results but no {STORE_FILE} to continue; choose another output_dir"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be a folder ({error.strerror}); change output_dir"
        ) from None
    with _connected(path, folder) as database:
        _claim(database, folder, identity)
        yield Database(database, path)


@contextlib.contextmanager
def for_reading(folder: Path) -> Iterator[Database]:
    """The store of a run or of merged jobs, to read only."""
    path = next(
        (folder / x for x in (STORE_FILE, MERGED_STORE_FILE) if (folder / x).exists()), None
    )
    if path is None:
        raise InputError(
            f"{folder} has no {STORE_FILE}, which holds each realization's scores; give the "
            "sweep's own output_dir, or merge its jobs again"
        )
    with _read_only(path) as database:
        yield Database(database, path)


@contextlib.contextmanager
def new_merged_store(folder: Path) -> Iterator[Store]:
    (folder / MERGED_STORE_FILE).unlink(missing_ok=True)
    with _connected(folder / MERGED_STORE_FILE, folder) as database:
        _claim(database, folder, {})
        yield Store(Database(database, folder / MERGED_STORE_FILE))


def sqlite_uri(path: PurePath) -> str:
    """SQLite takes no host, so that of a Windows share stays in the path."""
    text = path.as_posix()
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


@contextlib.contextmanager
def _read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """A kill during a commit leaves a journal, and rolling that back takes the right to write."""
    folder, journal = path.parent, path.with_name(f"{path.name}-journal")
    with contextlib.ExitStack() as stack:
        mode = "rw" if journal.exists() else "ro"
        if mode == "rw" and not all(os.access(x, os.W_OK) for x in (folder, path, journal)):
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            shutil.copyfile(journal, scratch / journal.name)
            path = shutil.copyfile(path, scratch / path.name)
        yield stack.enter_context(_connected(path, folder, mode))


@contextlib.contextmanager
def _connected(path: Path, folder: Path, mode: str = "rwc") -> Iterator[sqlite3.Connection]:
    try:
        database = sqlite3.connect(
            f"{sqlite_uri(path.absolute())}?mode={mode}",
            uri=True,
            timeout=0.5,
            isolation_level=None,
            check_same_thread=False,
        )
        with contextlib.closing(database):
            yield database
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            message = (
                f"{folder} is in use by another run; wait for it, or choose another output_dir"
            )
        elif name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")) or "decode" in str(error):
            # Damaged text raises an error that has no name.
            message = _damaged(path)
        else:
            raise OSError(f"{error}: {path}") from None
        raise InputError(message) from None


def _claim(database: sqlite3.Connection, folder: Path, identity: dict[str, Any]) -> None:
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    database.execute("BEGIN EXCLUSIVE")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    refuse_newer_format(version, folder)
    for table in _TABLES:
        database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
    if version == 0:
        database.execute("INSERT INTO experiment VALUES (?)", (json.dumps(identity),))
    _refuse_changes(database, folder, identity)
    if version < FORMAT_VERSION:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    database.execute("COMMIT")


def refuse_other_experiment(folder: str, identity: dict[str, Any]) -> None:
    """Refuse a folder that a run could not continue, without changing it."""
    path = Path(folder).expanduser() / STORE_FILE
    if path.exists():
        with _read_only(path) as database:
            # A run that was killed in its first commit has claimed nothing.
            if database.execute("PRAGMA user_version").fetchone()[0]:
                _refuse_changes(database, path.parent, identity)


def _refuse_changes(database: sqlite3.Connection, folder: Path, identity: dict[str, Any]) -> None:
    row = database.execute("SELECT identity FROM experiment").fetchone()
    with _decoding(folder / STORE_FILE):
        stored = json.loads(row[0])
    changes = [
        "the numbers in its input files differ"
        if key == "files"
        else f"{key} is {stored.get(key, 'swept or default')} there and "
        f"{identity.get(key, 'swept or default')} here"
        for key in differences(stored, identity)
    ]
    if changes:
        raise InputError(
            f"{folder} holds a different experiment ({'; '.join(changes[:4])}); "
            "choose another output_dir"
        )
