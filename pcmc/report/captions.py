"""The small print under a figure."""

import math

from pcmc.core.privacy.guarantee import CLAIMED, Kind
from pcmc.plan.columns import Row
from pcmc.results.run import Run
from pcmc.wording import listed, span

# Of one figure. Its caption says if there are more.
MOST_PANELS = 36
# The scores that come from a method's own messages, and so under its guarantee.
COVERED_SCORES = ("nmse", "nmse_per_ap", "ser_private")
_CLAIM_MARKS = {Kind.CLAIMED: " (claimed ε)", Kind.REFUTED: " (ε refuted)"}


def settings_caption(run: Run, *, bars: bool = True) -> str:
    """The sizes that all rows share, and how many realizations there were."""
    rows, layouts = run.rows, run.record["config"]["layout"]["count"]
    fixed = _fixed(rows, {"num_aps": "M", "num_users": "K", "tau_d": "τ_d"})
    text = f"{span((row['realizations'] for row in rows), 'd')} realizations"
    if fixed:
        text = f"{fixed}; {text}"
    if layouts > 1:
        text += f" on {layouts} layouts"
    if bars:
        text += "; bars are 95% intervals" + (" over layouts" if layouts > 1 else "")
    return f"{text}."


def privacy_caption(rows: list[Row]) -> str:
    """The budget, and what it covers. Only for scores that a guarantee covers."""
    noisy = [row for row in rows if 0 < (row["true_epsilon_per_ap"] or 0) < math.inf]
    if not noisy:
        return _claims(rows)
    epsilon = _fixed(rows, {"epsilon": "ε"}) or "ε"
    budget = " at ".join(filter(None, [epsilon, _fixed(rows, {"delta": "δ"})]))
    text = f" {budget} applies to {listed(row['method'] for row in noisy)}, and covers one AP's "
    text += "channel-estimation messages"
    if observers := {row["observer"] for row in noisy} - {None}:
        seen = "the sum alone (secure aggregation)" if "sum" in observers else "each message"
        text += f", against an observer of {seen}"
    text += "."
    if names := methods_of_kind(rows, Kind.CONDITIONAL):
        text += f" For {names}, ε is the paper's label; results.csv has the true values."
    return text + _claims(rows)


def _claims(rows: list[Row]) -> str:
    text = ""
    if names := methods_of_kind(rows, Kind.CLAIMED):
        text += f" The guarantee of {names} is {CLAIMED}."
    if names := methods_of_kind(rows, Kind.REFUTED):
        text += f" An audit refuted the guarantee of {names}, so no ε applies there."
    return text


def claim_mark(row: Row) -> str:
    """What follows a method's name wherever it is shown."""
    return _CLAIM_MARKS.get(row.get("guarantee_kind") or Kind.UNKNOWN, "")


def methods_of_kind(rows: list[Row], kind: Kind) -> str:
    return listed(row["method"] for row in rows if row["guarantee_kind"] == kind)


def _fixed(rows: list[Row], symbols: dict[str, str]) -> str:
    return ", ".join(
        f"{symbol}={rows[0][column]:g}"
        for column, symbol in symbols.items()
        if len({row[column] for row in rows}) == 1
    )
