"""Find the stored scores behind a row."""

import json
import math
from pathlib import Path

import numpy as np

from pcmc.core.realization.scoring import Scores, count_of
from pcmc.errors import InputError
from pcmc.plan.columns import Row
from pcmc.results.rows import same_point
from pcmc.results.run import Run
from pcmc.results.store import MERGED_STORE_FILE, STORE_FILE, Store


def has_store(folder: Path) -> bool:
    return (folder / STORE_FILE).exists() or (folder / MERGED_STORE_FILE).exists()


def simulation_of(run: Run, row: Row) -> Row:
    """What run.json says of the row's simulation."""
    for entry in run.record["simulations"]:
        if same_point(entry, row):
            return entry
    raise InputError(
        f"run.json does not describe a row of {row['method']} in results.csv; run the sweep again "
        "with that output_dir to rewrite both"
    )


def scores_of(run: Run, row: Row, store: Store) -> Scores:
    """The very realizations that the row sums up, whatever other revisions the store holds."""
    keys = [simulation_of(run, row)["key"]]
    if keys == [None]:
        # No key is recorded, so each of the method's is tried, the newest first.
        keys = [key for key in store.keys()[::-1] if json.loads(key)["method"] == row["method"]]
    for key in keys:
        scores = _first(store, key, row["realizations"])
        if scores and _matches(scores, row):
            return scores
    raise InputError(
        f"the folder's store lacks the scores behind the row of {row['method']}; run the sweep "
        "again with that output_dir, or merge its jobs again"
    )


def _first(store: Store, key: str, count: int) -> Scores:
    """Those scores that all of the first `count` realizations have."""
    parts, stored = [], 0
    for part in store.read(key):
        parts.append(part)
        stored += count_of(part)
        if stored >= count:
            names = [name for name in part if all(name in other for other in parts)]
            return {name: np.concatenate([x[name] for x in parts])[:count] for name in names}
    return {}


def _matches(scores: Scores, row: Row) -> bool:
    """Whether each score that is also a column has that mean."""
    return all(
        math.isclose(values.mean(dtype=float), row[name], rel_tol=1e-9, abs_tol=1e-14)
        for name, values in scores.items()
        if row.get(name) is not None
    )
