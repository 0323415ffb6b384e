"""What each kind of trust in the central processor costs and buys, from an attack's rows."""

from pcmc.plan.columns import Row
from pcmc.results.rows import same_point
from pcmc.results.run import Run

_EACH, _SUMS, _NOISY_SUM = "each message", "the sums", "the noisy sum"
_DECISIONS, _ONE_SERVER = "the decisions alone", "one of two servers' shares"
_ONE_AP = "what one AP is told"
_ORDER = (_EACH, _SUMS, _NOISY_SUM, _ONE_AP, _DECISIONS, _ONE_SERVER)


def trust_rows(run: Run) -> list[Row]:
    """The rows of trust.csv; none unless the run asks for it."""
    if not run.record["config"].get("trust_table"):
        return []
    table = []
    for row in (row for row in run.rows if row.get("location_view")):
        # A method that decodes from its own messages needs no detection statistics.
        if row["ser_private"] is None:
            views = {_EACH: "with_detection", _SUMS: "detection_sum"}
        else:
            is_noisy = 0 < (row["true_epsilon_per_ap"] or 0) < float("inf")
            summed = _NOISY_SUM if is_noisy else _SUMS
            views = {_EACH: "per_ap", summed: "sum", _DECISIONS: "decisions"}
            views |= {_ONE_SERVER: "one_server", _ONE_AP: "one_ap"}
        table += [
            _entry(row, seen, view) | {"fronthaul_bytes": _fronthaul_bytes(run, row, view)}
            for seen, view in views.items()
            if row.get(f"location_error_{view}_m") is not None
        ]
    return sorted(table, key=lambda entry: _ORDER.index(entry["cpu_sees"]))


def _fronthaul_bytes(run: Run, row: Row, view: str) -> int | None:
    """A secure sum needs a wider number than a message that is sent as it is."""
    if row["fronthaul_bytes"] is None or view in ("one_server", "one_ap"):
        return row["fronthaul_bytes"]
    form = "summed" if view in ("sum", "detection_sum") else "plain"
    traffic = next(entry for entry in run.record["traffic"] if same_point(entry, row))
    if row["ser_private"] is None:
        return traffic[form] + traffic[f"detection_{form}"]
    return traffic[form]


def _entry(row: Row, seen: str, view: str) -> Row:
    scores = {
        "nmse_per_ap": "nmse_per_ap",
        "ser": "ser" if row["ser_private"] is None else "ser_private",
        "location_error_m": f"location_error_{view}_m",
    }
    epsilon = row[f"true_epsilon_{view}"] if view in ("sum", "per_ap") else None
    has_guarantee = epsilon is not None or view in ("decisions", "one_server")
    return {
        "cpu_sees": seen,
        **{name: row[name] for name in ("method", "sweep_axis", "sweep_value", "realizations")},
        **({"grid": row["grid"]} if "grid" in row else {}),
        **{
            name + end: row[own + end] for name, own in scores.items() for end in ("", "_lo", "_hi")
        },
        "fronthaul_bytes": None,
        "location_error_blind_m": row["location_error_blind_m"],
        "attacker": row["attacker"],
        "true_epsilon": epsilon,
        "delta": None if epsilon is None else row["delta"],
        "attacker_advantage_bound": row["attacker_advantage_bound"]
        if view == "decisions"
        else None,
        "guarantee": row["guarantee"] if has_guarantee else "none",
        "server_bytes": row.get("server_bytes") if view in ("one_server", "one_ap") else None,
        "round_trips": row.get("round_trips") if view in ("one_server", "one_ap") else None,
        "located_within_100m": row.get(f"located_within_100m_{view}"),
        "located_within_100m_blind": row.get("located_within_100m_blind"),
    }
