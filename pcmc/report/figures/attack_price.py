"""Privacy against its price: the location error, against the SER and the rate."""

import math

from matplotlib.figure import Figure
from scipy import special

from pcmc.core.model.signals import amplitudes
from pcmc.core.rates.uplink.schemes import SCHEMES
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.plan.columns import Row
from pcmc.report.captions import settings_caption
from pcmc.report.figures.attack import attacker_caption
from pcmc.report.figures.style import SPARE_COLOURS, Style
from pcmc.report.figures.tradeoff import draw_tradeoff
from pcmc.results.run import Run

_ERROR, _ENDS = "location_error_sent_m", ("", "_lo", "_hi")
_SUMMED = ", secure sums"


def tradeoff_figure(run: Run, style: Style) -> Figure:
    """With `trust_table`, a method that sends statistics is also shown with only their sum."""
    scheme = next(
        (name for name in (*SCHEMES, *UPLINK.schemes_in(run)) if f"se_mean_{name}" in run.rows[0]),
        None,
    )
    rows = [row | _rate(run, row, scheme) for row in run.rows if row[_ERROR] is not None]
    lines = style.lines(row["method"] for row in rows)
    if run.record["config"].get("trust_table"):
        summed = [_summed(row, style) for row in rows if row["sent_view"] == "with_detection"]
        rows += [row for row in summed if row[_ERROR] is not None]
        for place, name in enumerate(dict.fromkeys(row["method"] for row in summed)):
            colour = SPARE_COLOURS[place % len(SPARE_COLOURS)]
            look = {"color": colour, "markerfacecolor": colour, "marker": "s"}
            lines[name] = next(iter(lines.values())) | look
    caption = "Higher hides better. " + settings_caption(run) + attacker_caption(run)
    prices = ["ser_sent"]
    if scheme:
        prices.append("rate")
        caption += (
            f" The rate is that of {scheme}; for a method's own decisions, it is that of a binary "
            "channel with their bit error rate."
        )
    labels = {
        **style.labels,
        "rate": "Mean uplink SE (bit/s/Hz)",
        _ERROR: "Median location error (m)",
    }
    style = Style(labels, style.title, style.for_paper)
    if style.for_paper or not scheme:
        figure, panels = style.panels(caption, len(prices), sharey=True)
    else:
        figure = style.figure(caption, (11.0, 4.4))
        panels = list(figure.subplots(1, 2, sharey=True))
    for axes, price in zip(panels, prices, strict=True):
        blind = sum(row["location_error_blind_m"] for row in run.rows) / len(run.rows)
        axes.axhline(blind, color="0.3", linestyle=":", linewidth=0.9)
        shown = run._replace(rows=rows)
        drawn = draw_tradeoff(axes, shown, (price, _ERROR), style, ["ser_sent"], lines=lines)
        axes.set_ylim(bottom=0)
    style.legend(figure, drawn | {"Blind guess": {"color": "0.3", "linestyle": ":"}})
    return figure


def _summed(row: Row, style: Style) -> Row:
    errors = {_ERROR + end: row[f"location_error_detection_sum_m{end}"] for end in _ENDS}
    return row | errors | {"method": style.label(row["method"]) + _SUMMED}


def _rate(run: Run, row: Row, scheme: str | None) -> Row:
    if scheme is None:
        return {}
    if row["sent_view"] == "with_detection":
        return {"rate" + end: row[f"se_mean_{scheme}{end}"] for end in _ENDS}
    system = {f"system.{key}": x for key, x in run.record["config"]["system"].items()}
    system |= row | {row["sweep_axis"]: row["sweep_value"]}
    repeats = system.get("system.pilot_repeats") or 1
    slots = row["tau_d"] + (system["system.tau_p"] or repeats * row["num_users"])
    most = 2 * math.log2(len(amplitudes(system["system.modulation"]))) * row["tau_d"] / slots
    errors = [min(row[f"ber_private{end}"], 0.5) for end in ("", "_hi", "_lo")]
    entropies = [(special.entr(p) + special.entr(1 - p)) / math.log(2) for p in errors]
    return {"rate" + end: most * (1 - h) for end, h in zip(_ENDS, entropies, strict=True)}
