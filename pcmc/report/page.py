"""report.html: one file with all that a reader of a run needs, which loads nothing else."""

import base64
import json
import math
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from pcmc.config.keys import flatten
from pcmc.config.repeating import is_about_the_host
from pcmc.files.writing import replacing
from pcmc.measurements.registry import columns_of
from pcmc.methods.catalog import summaries
from pcmc.notices import Notice, Severity
from pcmc.plan.columns import Row
from pcmc.report.captions import privacy_caption, settings_caption
from pcmc.report.guides import FIGURES, figure_guide
from pcmc.report.tables.cells import Table
from pcmc.results.run import Run
from pcmc.wording import counted, encodable, listed

_TEMPLATE = Path(__file__).with_name("page.html.jinja")


def write_report(
    path: Path,
    run: Run,
    items: Iterable[Table | str],
    figures: Collection[str],
    labels: Mapping[str, str],
) -> None:
    """`items` are tables, each before the remarks on it. `figures` are stems of PNGs beside it."""
    config, notices = (
        run.record["config"],
        [Notice.from_line(x) for x in run.record.get("notices", [])],
    )
    sections: list[dict[str, Any]] = []
    for item in items:
        if isinstance(item, Table):
            sections.append({"table": item, "remarks": []})
        else:
            sections[-1]["remarks"].append(item)
    shown = {row["method"] for row in run.rows}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    text = environment.from_string(_TEMPLATE.read_text("utf-8")).render(
        title=config.get("title") or "Results of a pcmc run",
        summary=_summary(run, labels),
        is_unfinished=run.record.get("unfinished", False),
        left_out=listed(name for name in config["methods"] if name not in shown),
        commands=run.record["commands"],
        own_code=listed(entry["name"] for entry in run.record.get("user_code", ())),
        warnings=[x.text for x in notices if x.severity == Severity.WARNING],
        notices=[x.text for x in notices if x.severity != Severity.WARNING],
        sections=sections,
        figures=[_figure(path.parent, stem, run) for stem in sorted(figures, key=_place)],
        budget=privacy_caption(run.rows),
        methods=_methods(run.rows, config, labels),
        versions=run.record.get("versions", {}),
        devices=run.record.get("devices", "not recorded"),
        settings={
            key: json.dumps(value, ensure_ascii=False)
            for key, value in flatten(config).items()
            if not is_about_the_host(key)
        },
    )
    with replacing(path) as file:
        file.write(encodable(text).encode())


def _summary(run: Run, labels: Mapping[str, str]) -> str:
    varied = {key: len(values) for key, values in run.grid.items()}
    if axis := run.rows[0]["sweep_axis"]:
        varied = {axis: len({row["sweep_value"] for row in run.rows})} | varied
    text = f"A simulation of {counted(len({row['method'] for row in run.rows}), 'method')}"
    text += f" at {counted(math.prod(varied.values()), 'point')}"
    if varied:
        text += f", which differ in: {'; '.join(labels.get(key, key) for key in varied)}"
    return f"{text}. {settings_caption(run, bars=False)}"


def _place(stem: str) -> int:
    """A user's own scores come first."""
    return list(FIGURES).index(stem) if stem in FIGURES else -1


def _figure(folder: Path, stem: str, run: Run) -> dict[str, str]:
    heading, guide = figure_guide(stem, columns_of(run))
    picture = base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
    return {"stem": stem, "heading": heading, "guide": guide, "picture": picture}


def _methods(rows: list[Row], config: Row, labels: Mapping[str, str]) -> list[dict[str, Any]]:
    own = {*config.get("plugins", ()), *config.get("estimators", ())}
    methods, built_in = [], summaries()
    for name in dict.fromkeys(row["method"] for row in rows):
        is_built_in = name in built_in and name not in own
        methods.append(
            {
                "name": name,
                "label": labels.get(name) if is_built_in else None,
                "summary": built_in[name] if is_built_in else "a user's own estimator",
                "guarantees": list(
                    dict.fromkeys(row["guarantee"] for row in rows if row["method"] == name)
                ),
            }
        )
    return methods
