"""Every figure of a results folder, from its two files alone."""

from pathlib import Path
from typing import Any

import matplotlib

from pcmc.report.curves import SCORES, score_figure
from pcmc.report.locations import attack_map, layout_figure, tradeoff_figure
from pcmc.report.style import RC, save
from pcmc.results.tables import Row


def draw_figures(folder: Path, rows: list[Row], run: dict[str, Any]) -> None:
    title, layouts = run["config"]["title"], run["config"]["layout"]["count"]
    with matplotlib.rc_context(RC):
        for score in SCORES:
            if scored := [row for row in rows if row.get(score) is not None]:
                save(score_figure(scored, score, title, layouts), folder, score)
        if "layout" in run:
            save(layout_figure(run), folder, "layout")
        if "located" in run:
            save(tradeoff_figure(rows, title), folder, "location_vs_nmse")
            save(attack_map(rows, run), folder, "location_map")
