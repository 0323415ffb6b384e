"""What an attacker found, and the bound on what any attacker can find from the decisions."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from pcmc.core.attack.views import VIEWS
from pcmc.core.privacy.guarantee import Kind
from pcmc.plan.columns import Row
from pcmc.report.tables.cells import Table, score_cell, table_of
from pcmc.results.rows import point_key
from pcmc.results.run import Run
from pcmc.wording import counted, listed, span


def attacker_names(run: Run) -> str:
    named = listed(row["attacker"] for row in run.tables.get("attackers", ())) or "locator"
    return f"the best of {named}" if "," in named else named


def side_information(rows: list[Row]) -> str:
    return "; ".join(dict.fromkeys(row.get("attacker") or "1 block" for row in rows))


def attack_tables(run: Run) -> Iterator[Table | str]:
    rows = [row for row in run.rows if row.get("location_view")]
    if not rows:
        return
    columns = {
        "the processor gets": lambda row: VIEWS[row["sent_view"]],
        "SER": score_cell("ser_sent"),
        "median error (m)": score_cell("location_error_sent_m"),
        "share within 100 m": score_cell("located_within_100m_sent"),
    }
    blind = span((row["location_error_blind_m"] for row in rows), ".0f")
    yield table_of(
        "Locating the users, from all that is sent for this SER:",
        rows,
        columns,
        "The error is how far the attacker's guess is from a user, so a small one is a leak. A "
        "large one shows only that this attacker failed, and is no proof of privacy.",
        [
            f"A blind guess is {blind} m off. The attacker is {attacker_names(run)} "
            f"({side_information(rows)}); others may do better."
        ],
    )
    points = set(map(point_key, rows))
    each = [row for row in run.tables.get("attackers", ()) if point_key(row) in points]
    by_view: dict[tuple[Any, ...], Row] = {}
    for row in (row for row in each if row["view"] != "blind"):
        line = by_view.setdefault((*point_key(row), row["view"]), row | {"errors": {}})
        line["errors"][row["attacker"]] = score_cell("location_error_m")(row)
    columns = {"view": lambda row: VIEWS[row["view"]]}
    for name in dict.fromkeys(row["attacker"] for row in each):
        columns[f"by {name}"] = functools.partial(_error_by, name)
    if by_view:
        yield table_of(
            "Each attacker's median error (m):",
            list(by_view.values()),
            columns,
            "A view is what one party gets to see. Each view reports the attacker that did best "
            "on further draws, which need not be the best here.",
        )._replace(is_detail=True)


def _error_by(attacker: str, line: Row) -> str:
    return line["errors"].get(attacker, "-")


def _bounds(rows: list[Row]) -> Iterator[Table | str]:
    def bound(column: str) -> Callable[[Row], str]:
        return lambda row: "-" if row.get(column) is None else f"{row[column]:.2g}"

    columns = {
        "watching": lambda row: counted(row["blocks_watched"], "block"),
        "blocks with an error": score_cell("block_error_private"),
        "bound, all users": bound("attacker_advantage_bound"),
        "a user's blocks with an error": score_cell("user_block_error"),
        "bound, one user": bound("user_advantage_bound"),
    }
    yield table_of(
        "What the decisions can tell of positions:",
        rows,
        columns,
        "The decisions differ from the payload only where a symbol is wrong, so a small bound "
        "means that they tell little. The bound for one user covers only that user's own "
        "decisions, and other users' errors may tell of its position too. Both are means over the "
        "drawn positions.",
        ["With 95% confidence, no attacker's chance rises by more than the bound; 1 says nothing."],
    )
    yield from dict.fromkeys(f"{row['method']} has {row['guarantee']}." for row in rows)


def decision_tables(run: Run) -> Iterator[Table | str]:
    rows = [row for row in run.rows if row["guarantee_kind"] == Kind.DECISIONS]
    rows = [row for row in rows if row["ser_private"] is not None]
    config = run.record["config"]
    # A bound that does not say how many blocks it covers cannot be relied on.
    rows = [
        row if row.get("blocks_watched") else row | {"attacker_advantage_bound": None}
        for row in rows
    ]
    if unbounded := [row for row in rows if row["attacker_advantage_bound"] is None]:
        fix = "set layout.redraw_users=true"
        if config["layout"]["redraw_users"]:
            fix = "run the sweep again with this output_dir"
        yield (
            f"{listed(row['method'] for row in unbounded)} has no ε. For a bound on what its "
            f"decisions tell of positions, the users must be drawn many times: {fix}."
        )
    if bounded := [row for row in rows if row["attacker_advantage_bound"] is not None]:
        yield from _bounds(bounded)
