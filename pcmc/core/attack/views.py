"""Which readings the attacker has in each view."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

VIEWS = {
    "per_ap": "each AP's messages",
    "sum": "the sum alone",
    "with_detection": "detection statistics too",
    "detection_sum": "all the sums",
    "decisions": "the decisions alone",
    "blind": "nothing (a blind guess)",
    "one_server": "one server's shares",
    "both_servers": "both servers' totals",
    "one_ap": "what one AP is told",
    "schedule": "the schedule's packets",
}
# Only rows that have these views get their columns.
OF_FEEDBACK = ("one_server", "both_servers", "one_ap", "schedule")


class FeatureGroup(NamedTuple):
    """Readings that one network weighs together, and what their sensors tell of."""

    names: tuple[str, ...]
    sensors: Literal["aps", "coverage", "peers"]


def with_defaults(readings: Mapping[str, np.ndarray], known_users: int) -> dict[str, np.ndarray]:
    complete = dict(readings)
    if "links" in readings:
        complete.setdefault("sum", readings["links"].sum(1, keepdims=True))
    if known_users:
        blocks, _, users, _ = next(iter(readings.values())).shape
        complete["nothing_peers"] = np.zeros((blocks, known_users, users, 1))
    return complete


def groups_by_view(present: set[str], granted: str | None) -> dict[str, list[FeatureGroup]]:
    """`granted` is the view that the method is entitled to, or None if its messages are unknown."""

    def groups(per_ap: tuple[str, ...] = (), sums: tuple[str, ...] = ()) -> list[FeatureGroup]:
        # Whoever sees the messages' sum also knows what was broadcast.
        broadcast = ("declared",) if "sum" in sums else ()
        # What each AP sent says all that the plain sum does.
        plain = () if present & set(per_ap) else sums
        kinds = (
            FeatureGroup(per_ap, "aps"),
            FeatureGroup(plain + broadcast, "coverage"),
            FeatureGroup(tuple(f"{name}_peers" for name in sums + broadcast), "peers"),
            *(FeatureGroup((f"{name}_switches",), "aps") for name in sums + broadcast),
        )
        found = (
            FeatureGroup(tuple(n for n in names if n in present), kind) for names, kind in kinds
        )
        return [group for group in found if group.names]

    # Messages that are securely aggregated stay so when detection statistics go in the clear.
    clear = ("detection", "links") if granted == "per_ap" else ("detection",)
    views = {
        "with_detection": groups(clear, ("sum", "total")),
        "detection_sum": groups(sums=("sum", "total")),
        "blind": groups(sums=("nothing",)),
    }
    if granted:
        views |= {"per_ap": groups(("links",), ("sum",)), "sum": groups(sums=("sum",))}
    if granted == "decisions":
        views["decisions"] = groups(sums=("decisions",))
    if granted == "decisions" and "broadcast_sum" in present:
        views["one_ap"] = groups(sums=("broadcast_sum", "decisions"))
    if "schedule" in present:
        views["schedule"] = groups(sums=("schedule",))
    if "server_links" in present:
        views["one_server"] = groups(("server_links",), ("server_sum",))
        views["both_servers"] = groups(sums=("servers_sum",))
    return views
