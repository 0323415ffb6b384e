"""Every figure of a results folder, from its tables and run.json alone."""

from pathlib import Path
from typing import Any

import matplotlib

from pcmc.report.curves import SCORES, caption, score_figure
from pcmc.report.locations import attack_map, layout_figure, tradeoff_figure
from pcmc.report.rates import rate_figure
from pcmc.report.style import RC, save
from pcmc.report.trust import trust_figure
from pcmc.results.tables import Row, write_table
from pcmc.results.trust import trust_rows


def draw_figures(folder: Path, rows: list[Row], run: dict[str, Any]) -> None:
    title, layouts = run["config"]["title"], run["config"]["layout"]["count"]
    with matplotlib.rc_context(RC):
        if run["config"].get("trust_table"):
            table = trust_rows(rows)
            write_table(folder / "trust.csv", table)
            save(trust_figure(table, _trust_note(rows), title), folder, "trust")
        for score in SCORES:
            if scored := [row for row in rows if row.get(score) is not None]:
                save(score_figure(scored, score, title, layouts), folder, score)
        methods = {row["method"] for row in rows}
        if rates := [row for row in run.get("rates", ()) if row["method"] in methods]:
            save(rate_figure(rates, caption(rows, layouts, bars=False), title), folder, "rates_cdf")
        if "layout" in run:
            save(layout_figure(run), folder, "layout")
        if "located" in run:
            save(tradeoff_figure(rows, title), folder, "location_vs_nmse")
            save(attack_map(rows, run), folder, "location_map")


def _trust_note(rows: list[Row]) -> str:
    # Each line of the figure has an ε of its own, for what the CPU sees there.
    unlabelled = [row | {"observer": None} for row in rows]
    return (
        f"{caption(unlabelled, attacker=True, budget=False)} An ε is for one block, at "
        f"δ={rows[0]['delta']:g}, and covers one AP's messages as the CPU sees them, not a user's "
        "position."
    )
