"""A results folder as flat, named arrays that MATLAB and NumPy can both hold."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pcmc.config.keys import flatten
from pcmc.config.validation import changed
from pcmc.errors import InputError
from pcmc.files.writing import unused_name
from pcmc.formats import read_results, read_store
from pcmc.notices import Notice, warning
from pcmc.pipeline.settings import compose
from pcmc.plan.columns import Row
from pcmc.plan.planning import plan_point
from pcmc.plan.scene import Scene
from pcmc.plan.user_code import UserCode
from pcmc.results.reading import has_store, scores_of, simulation_of
from pcmc.results.run import Run
from pcmc.results.tables import FORMAT_VERSION

_MOST_LAYOUT_ENTRIES = 2**26
Arrays = dict[str, Any]


def exported_arrays(folder: Path, say: Callable[[str | Notice], None]) -> Arrays:
    run = read_results(folder)
    arrays: Arrays = {"format_version": FORMAT_VERSION, "run_json": json.dumps(run.record)}
    for name, rows in ({"rows": run.rows} | run.tables).items():
        arrays |= _columns(name, rows)
    if has_store(folder):
        with read_store(folder) as store:
            for number, row in enumerate(run.rows, start=1):
                arrays |= {f"scores_{number}_{k}": x for k, x in scores_of(run, row, store).items()}
    else:
        say(warning("the folder has no store, so each realization's scores are left out"))
    try:
        arrays |= _layouts(run)
    except InputError as error:
        say(warning(f"the layouts are left out, since {error}"))
    return arrays


def _columns(table: str, rows: list[Row]) -> Arrays:
    """An empty cell is NaN among numbers, and empty among text."""
    columns: Arrays = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [row.get(name) for row in rows]
        if all(cell is None or isinstance(cell, int | float) for cell in cells):
            values = np.array(cells, float)
        else:
            values = np.array(["" if cell is None else str(cell) for cell in cells])
        columns[unused_name(re.sub(r"\W", "_", f"{table}_{name}"), columns)] = values
    return columns


def _layouts(run: Run) -> Arrays:
    """They are drawn or read again. `rows_layouts` says which set each row ran on."""
    stored = flatten(run.record["config"])
    kept = ("system.", "layout.", "fading.", "channels.", "seed")
    config = compose({key: value for key, value in stored.items() if key.startswith(kept)})
    sets: dict[str, int] = {}
    arrays, numbers = Arrays(), []
    for row in run.rows:
        swept = {key: row[key] for key in run.grid} | {row["sweep_axis"] or "": row["sweep_value"]}
        swept = {key: value for key, value in swept.items() if key.startswith(kept)}
        drawings = row["realizations"] if config.layout.redraw_users else None
        name = json.dumps([swept, drawings, _files_digest(run, row)])
        if name not in sets:
            sets[name] = len(sets) + 1
            layouts = _arrays_of(changed(config, swept), run, row)
            arrays |= {f"layouts_{sets[name]}_{key}": x for key, x in layouts.items()}
        numbers.append(sets[name])
    return arrays | {"rows_layouts": np.array(numbers)}


def _arrays_of(config: Any, run: Run, row: Row) -> Arrays:
    plain = {"system.power_control": "full", "system.front_end": "switches"}
    config = changed(config, plain | {"fading.model": "gaussian"})
    has_rule = config.system.pilot_assignment not in ("cyclic", "greedy")
    if has_rule:
        config = changed(config, {"system.pilot_assignment": "cyclic"})
    scene = plan_point(config, UserCode(), lambda reader, *given: reader(*given)).scene
    _refuse_other_layouts(scene, run, row)
    count = row["realizations"] if scene.layout.redraw_users else scene.layout.count
    if count * scene.sizes.aps * scene.sizes.users > _MOST_LAYOUT_ENTRIES:
        raise InputError("there are too many; pcmc.sampler gives each realization's")
    layouts = scene.layouts(np.arange(count))
    layouts = layouts._replace(pilots=None if has_rule else layouts.pilots + 1)
    return {key: values for key, values in layouts._asdict().items() if values is not None}


def _files_digest(run: Run, row: Row) -> str | None:
    """Of the files that a row ran on. The experiment has none where a grid varies them."""
    return simulation_of(run, row).get("files") or run.record["identity"].get("files")


def _refuse_other_layouts(scene: Scene, run: Run, row: Row) -> None:
    if _files_digest(run, row) is None:
        raise InputError("this older run did not record its input files; run it again there")
    if _files_digest(run, row) != scene.files.digest:
        raise InputError("the run's input files have changed")
    has_present_layouts = any(x["parts"].get("layouts", 1) > 1 for x in run.record["revisions"])
    if scene.has_positions and scene.layout.count > 1 and not has_present_layouts:
        raise InputError(
            "an older release drew them in another way; run the sweep again in that folder"
        )
