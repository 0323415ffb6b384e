"""One picture of what the central processor may see, and what each choice costs."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcmc.plan.columns import Row
from pcmc.report.captions import settings_caption
from pcmc.report.figures.attack import attacker_caption
from pcmc.report.figures.style import Style, plain_log_ticks
from pcmc.results.rows import point_label
from pcmc.results.run import Run

_PANELS = {
    "location_error_m": "Median location error (m)\nhigher hides better",
    "ser": "Symbol error rate",
    "nmse_per_ap": "Channel NMSE,\nmean over APs",
    "fronthaul_bytes": "Fronthaul\n(kB per AP and block)",
}


def trust_figure(table: list[Row], run: Run, style: Style) -> Figure:
    caption = (
        f"{settings_caption(run)}{attacker_caption(run)} An ε is for one block, at "
        f"δ={run.rows[0]['delta']:g}, and covers one AP's messages as they are seen there, not a "
        "user's position."
    )
    figure = style.figure(caption, (10.0, 1.9 + 0.42 * len(table)))
    panels = figure.subplots(1, len(_PANELS), sharey=True, width_ratios=[1.5, 1, 1, 1])
    styles = style.lines(entry["method"] for entry in table)
    for axes, (column, label) in zip(panels, _PANELS.items(), strict=True):
        for place, entry in enumerate(table):
            if entry[column] is not None:
                _draw_entry(axes, place, entry, column, styles[entry["method"]]["color"])
        axes.set_xlabel(label)
        axes.grid(axis="y", visible=False)
        axes.margins(x=0.3)
    panels[1].set_xscale("log")
    plain_log_ticks(panels[1].xaxis)
    panels[1].set_xlim(right=10)
    blind = table[0]["location_error_blind_m"]
    panels[0].axvline(blind, color="0.3", linestyle="--", linewidth=0.9)
    panels[0].text(blind, 1, "blind guess", transform=panels[0].get_xaxis_transform(), **_ABOVE)
    panels[0].set_yticks(range(len(table)), [_label(entry, table, style) for entry in table])
    panels[0].set_ylabel("The central processor sees")
    panels[0].invert_yaxis()
    return figure


_ABOVE: dict[str, Any] = {"ha": "center", "va": "bottom", "fontsize": 8}


def _label(entry: Row, table: list[Row], style: Style) -> str:
    point = f", {point_label(entry, table)}".rstrip(", ")
    epsilon = f", ε={entry['true_epsilon']:.3g}" if entry["true_epsilon"] else ""
    return f"{entry['cpu_sees']}\n{style.label(entry['method'])}{point}{epsilon}"


def _draw_entry(axes: Axes, place: int, entry: Row, column: str, colour: str) -> None:
    value = entry[column] / (1000 if column == "fronthaul_bytes" else 1)
    low, high = (entry.get(column + end, value) for end in ("_lo", "_hi"))
    text = f"{value:.0f}" if value >= 10 else f"{value:.2g}"
    if column != "ser":
        axes.barh(place, value, 0.6, color=colour)
    elif value:
        axes.plot(value, place, "o", color=colour)
    else:
        # Its bound is over blocks, and would look worse than a rate of symbols that is not zero.
        axes.text(
            0.04, place, "no error", transform=axes.get_yaxis_transform(), va="center", fontsize=8
        )
        return
    high = high if high < math.inf else value
    axes.hlines(place, max(low, value / 50), high, "0.2", lw=0.8)
    axes.annotate(text, (high, place), (6, 0), textcoords="offset points", va="center", fontsize=8)
