"""A score against the swept value, with its intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pcmc.config.schema import Attack
from pcmc.privacy.guarantee import CLAIMED
from pcmc.report.style import looks, new_figure
from pcmc.results.tables import Row

SCORES = {
    "nmse": "channel NMSE",
    "nmse_per_ap": "channel NMSE, mean over APs",
    "ser": "symbol error rate (statistics sent in the clear)",
    "ser_private": "symbol error rate (protected release alone)",
    "spectral_efficiency": "uplink spectral efficiency per user (bit/s/Hz)",
}
_AXES = {"privacy.epsilon": "configured ε", "system.tau_d": "payload length τ_d (slots)"}


def score_figure(rows: list[Row], score: str, title: str | None, layouts: int = 1) -> Figure:
    note = caption(rows, layouts)
    if any(row[score] == 0 for row in rows):
        note += " An arrow is an upper bound: no error was seen."
    if score in ("ser", "spectral_efficiency"):
        note += " Detection statistics are outside every guarantee."
    figure = new_figure(title, note)
    axes, axis = figure.subplots(), rows[0]["sweep_axis"]
    styles = looks([row["method"] for row in rows])
    for place, (method, style) in enumerate(styles.items()):
        own = sorted(
            (r for r in rows if r["method"] == method), key=lambda r: r["sweep_value"] or 0
        )
        x = np.array([row["sweep_value"] if axis else place for row in own], float)
        _draw_curve(axes, x, own, score, style)
    if score != "spectral_efficiency":
        axes.set_yscale("log")
    axes.set_ylabel(SCORES[score])
    if axis:
        values = [row["sweep_value"] for row in rows]
        if min(values) > 0 and (axis.startswith("privacy.") or max(values) / min(values) >= 100):
            axes.set_xscale("log")
        axes.set_xlabel(_AXES.get(axis) or axis, parse_math=False)
        add_legend(axes, styles)
    else:
        axes.set_xticks(range(len(styles)), list(styles), rotation=30, ha="right")
    return figure


def add_legend(axes: Axes, styles: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], **style) for style in styles.values()]
    axes.legend(handles, list(styles), loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=3)


def caption(
    rows: list[Row],
    layouts: int = 1,
    *,
    bars: bool = True,
    attacker: bool = False,
    budget: bool = True,
) -> str:
    """The fixed settings, and what each ε covers."""
    names = {"num_aps": "M", "num_users": "K", "tau_d": "τ_d"}
    if budget and any(0 < (row["true_epsilon_per_ap"] or 0) < np.inf for row in rows):
        names |= {"epsilon": "ε", "delta": "δ"}
    fixed = [
        f"{name}={rows[0][column]:g}"
        for column, name in names.items()
        if len({row[column] for row in rows}) == 1
    ]
    counts = sorted({row["realizations"] for row in rows})
    count = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
    text = f"{', '.join(fixed)}; {count} realizations{'; bars are 95% intervals' * bars}."
    if layouts > 1:
        text += f" The realizations span {layouts} layouts, and the intervals are over layouts."
    if attacker:
        named = dict.fromkeys(row.get("attacker") or str(Attack()) for row in rows)
        text += f" The attacker is pcmc's learned locator, given the payload: {'; '.join(named)}."
    observers = {row["observer"] for row in rows} - {None}
    if observers:
        seen = "the sum alone (secure aggregation)" if "sum" in observers else "each message"
        text += f" ε covers one AP's channel-estimation messages, against an observer of {seen}."
    if any(row["guarantee"].startswith("conditional") for row in rows):
        text += " For fw and svd, ε is the paper's label; results.csv has the true values."
    if claimed := {row["method"] for row in rows if row["guarantee"].startswith(CLAIMED)}:
        text += f" The guarantee of {', '.join(sorted(claimed))} is {CLAIMED}."
    return text


def _draw_curve(
    axes: Axes, x: np.ndarray, rows: list[Row], score: str, style: dict[str, Any]
) -> None:
    value, low, high = (
        np.array([r[score + end] for r in rows], float) for end in ("", "_lo", "_hi")
    )
    bounded = value == 0
    axes.plot(x, np.where(bounded, np.nan, value), **style)
    shown = ~bounded & np.isfinite(high)
    # A lower limit of nearly zero would stretch a logarithmic axis over empty decades.
    axes.vlines(x[shown], np.maximum(low, value / 50)[shown], high[shown], style["color"], lw=0.8)
    if bounded.any():
        arrows: dict[str, Any] = style | {"linestyle": "none", "elinewidth": 0.8, "capsize": 2}
        axes.errorbar(x[bounded], high[bounded], high[bounded] * 0.4, uplims=True, **arrows)
