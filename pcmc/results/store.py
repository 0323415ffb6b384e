"""Every realization's scores, in an SQLite file that survives a crash at any moment."""

import contextlib
import io
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcmc.config.keys import differences
from pcmc.errors import InputError
from pcmc.files.writing import npz_bytes
from pcmc.methods.base import Parameters
from pcmc.plan.simulation import Scores
from pcmc.results.tables import FORMAT_VERSION, RESULT_FILES, refuse_newer_format

STORE_FILE = "progress.sqlite"
# A row of `cells` is a simulation, and its `setting` the parameters.
_TABLES = (
    "experiment (identity TEXT)",
    "cells (id INTEGER PRIMARY KEY, key TEXT UNIQUE, setting TEXT)",
    "scores (cell INTEGER, start INTEGER, npz BLOB, PRIMARY KEY (cell, start))",
)
# Running sums behind the rates: `count` of the `wanted` realizations of a layout or group.
_SUMS = (
    "sums (key TEXT, unit INTEGER, wanted INTEGER, count INTEGER, npz BLOB, "
    "PRIMARY KEY (key, unit, wanted))"
)


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def keys(self) -> list[str]:
        return [key for (key,) in self._database.execute("SELECT key FROM cells")]

    def parameters(self, key: str) -> Parameters | None:
        row = self._database.execute("SELECT setting FROM cells WHERE key = ?", (key,)).fetchone()
        return None if row is None else Parameters.from_json(json.loads(row[0]))

    def begin(self, key: str, parameters: Parameters) -> None:
        statement = "INSERT INTO cells (key, setting) VALUES (?, ?)"
        self._database.execute(statement, (key, json.dumps(parameters)))

    def append(self, key: str, start: int, scores: Scores) -> None:
        """One statement is one transaction: it is stored whole or not at all."""
        statement = "INSERT INTO scores SELECT id, ?, ? FROM cells WHERE key = ?"
        self._database.execute(statement, (start, npz_bytes(scores), key))

    def read(self, key: str) -> Iterator[Scores]:
        """The stored realizations from the first on, piece by piece."""
        statement = "SELECT npz FROM scores JOIN cells ON id = cell WHERE key = ? AND start = ?"
        start = 0
        while row := self._database.execute(statement, (key, start)).fetchone():
            scores = dict(np.load(io.BytesIO(row[0]), allow_pickle=False))
            # Release 0.1.0 stored this stray array under NumPy 2.0 and 2.1.
            scores.pop("allow_pickle", None)
            start += len(scores["nmse"])
            yield scores

    def sums(self, key: str, unit: int, wanted: int) -> tuple[int, Scores]:
        """The longest stored sum of at most `wanted` realizations, and its length."""
        statement = (
            "SELECT count, npz FROM sums WHERE key = ? AND unit = ? AND count <= ? "
            "ORDER BY count DESC"
        )
        row = self._database.execute(statement, (key, unit, wanted)).fetchone()
        if row is None:
            return 0, {}
        stored, sums = np.load(io.BytesIO(row[1]), allow_pickle=False), {}
        for name in (name for name in stored if not name.endswith(" where")):
            where = stored[f"{name} where"]
            sums[name] = np.zeros(where.shape, stored[name].dtype)
            sums[name][where] = stored[name]
        return row[0], sums

    def keep_sums(self, key: str, unit: int, wanted: int, count: int, sums: Scores) -> None:
        """Links that are not served hold zeros, which are left out."""
        sparse = {name: x[x != 0] for name, x in sums.items()}
        sparse |= {f"{name} where": x != 0 for name, x in sums.items()}
        statement = "INSERT OR REPLACE INTO sums VALUES (?, ?, ?, ?, ?)"
        self._database.execute(statement, (key, unit, wanted, count, npz_bytes(sparse)))


@contextlib.contextmanager
def open_store(folder: Path, identity: dict[str, Any]) -> Iterator[Store]:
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
    try:
        with contextlib.closing(
            sqlite3.connect(path, timeout=0.5, isolation_level=None)
        ) as database:
            _claim(database, folder, identity)
            yield Store(database)
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            message = (
                f"{folder} is in use by another run; wait for it, or choose another output_dir"
            )
        elif name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            message = f"{path} is damaged or not pcmc's; choose another output_dir"
        else:
            raise OSError(f"{error}: {path}") from None
        raise InputError(message) from None


def _claim(database: sqlite3.Connection, folder: Path, identity: dict[str, Any]) -> None:
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    database.execute("BEGIN EXCLUSIVE")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    refuse_newer_format(version, folder)
    if version == 0:
        for table in _TABLES:
            database.execute(f"CREATE TABLE {table}")
        database.execute("INSERT INTO experiment VALUES (?)", (json.dumps(identity),))
    stored = json.loads(database.execute("SELECT identity FROM experiment").fetchone()[0])
    changes = [
        "the numbers in its input files differ"
        if key == "files"
        else f"{key} is {stored.get(key, 'swept')} there and {identity.get(key, 'swept')} here"
        for key in differences(stored, identity)
    ]
    if changes:
        raise InputError(
            f"{folder} holds a different experiment ({'; '.join(changes[:4])}); "
            "choose another output_dir"
        )
    # Format 1 lacks only this table; its keys are those of first revisions.
    if version < FORMAT_VERSION:
        database.execute(f"CREATE TABLE {_SUMS}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    database.execute("COMMIT")
