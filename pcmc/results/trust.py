"""What each kind of trust in the CPU costs and buys, from the rows of a location attack."""

from pcmc.results.tables import Row

SEEN = ("each message", "the sums", "the noisy sum", "the decisions alone")


def trust_rows(rows: list[Row]) -> list[Row]:
    """A method that decodes from its own messages needs no detection statistics."""
    table = []
    for row in rows:
        if row["ser_private"] is None:
            views = {SEEN[0]: "with_detection", SEEN[1]: "detection_sum"}
        else:
            is_noisy = 0 < (row["true_epsilon_per_ap"] or 0) < float("inf")
            views = {SEEN[0]: "per_ap", SEEN[1 + is_noisy]: "sum", SEEN[3]: "decisions"}
        table += [
            _entry(row, seen, view)
            for seen, view in views.items()
            if row.get(f"location_error_{view}_m") is not None
        ]
    return sorted(table, key=lambda entry: SEEN.index(entry["cpu_sees"]))


def _entry(row: Row, seen: str, view: str) -> Row:
    is_private = row["ser_private"] is not None
    scores = {
        "nmse_per_ap": "nmse_per_ap",
        "ser": "ser_private" if is_private else "ser",
        "location_error_m": f"location_error_{view}_m",
    }
    volume = row["fronthaul_bytes"]
    epsilon = row[f"true_epsilon_{view}"] if view in ("sum", "per_ap") else None
    return {
        "cpu_sees": seen,
        **{name: row[name] for name in ("method", "sweep_axis", "sweep_value", "realizations")},
        **({"grid": row["grid"]} if "grid" in row else {}),
        **{
            name + end: row[own + end] for name, own in scores.items() for end in ("", "_lo", "_hi")
        },
        "fronthaul_bytes": volume
        if is_private or volume is None
        else volume + row["detection_bytes"],
        "location_error_blind_m": row["location_error_blind_m"],
        "attacker": row["attacker"],
        "true_epsilon": epsilon,
        "delta": None if epsilon is None else row["delta"],
        "attacker_advantage_bound": row["attacker_advantage_bound"]
        if view == "decisions"
        else None,
        "guarantee": row["guarantee"] if epsilon is not None or view == "decisions" else "none",
    }
