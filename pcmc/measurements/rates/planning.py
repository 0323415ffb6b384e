"""What rates need of a run, in either direction, and what identifies their sums."""

import json
from collections.abc import Collection, Sequence
from typing import Any

from pcmc import machine
from pcmc.config.keys import within
from pcmc.config.validation import suggestion
from pcmc.core.rates.combining import AnyCombiner, is_local
from pcmc.core.rates.rated_slots import RatedSlots
from pcmc.errors import InputError
from pcmc.measurements.rates.serving import ServingClusters
from pcmc.methods.contract import Method
from pcmc.methods.registry import refuse_large
from pcmc.plan.simulation import Point
from pcmc.results.store import MOST_BLOB_BYTES

# The host holds a total, a part and a difference of the sums, beside the devices' own.
_COPIES_OF_SUMS = 5
_MOST_DRAWINGS = 100_000


def check_schemes(key: str, chosen: Sequence[str], known: Collection[str]) -> None:
    for name in chosen:
        if name not in known:
            raise InputError(
                f"{key} has {name!r}{suggestion(name, known)}; list each once, from "
                f"{', '.join(known)}"
            )
        if chosen.count(name) > 1:
            raise InputError(f"{key} has {name!r} twice; list each once")


def check_layouts(point: Point, key: str) -> None:
    """Refuse a run that has no mean over the fading of each layout."""
    layout, stop = point.config.layout, point.config.stop
    if layout.redraw_users:
        if layout.count > 1 or not 2 <= point.config.realizations <= _MOST_DRAWINGS:
            raise InputError(
                f"with layout.redraw_users, {key} rates each user drop on one layout of APs; set "
                f"layout.count=1, and realizations from 2 to {_MOST_DRAWINGS:,}"
            )
        return
    fewest = 2 * layout.count * point.scene.files.subcarriers
    if point.config.realizations < fewest:
        raise InputError(
            f"rates need many realizations on each of the {layout.count} layouts; raise "
            f"realizations to {50 * fewest}, or lower layout.count"
        )
    if stop.has_target and stop.check_every < fewest:
        raise InputError(
            f"a run could stop before each layout has rates; raise stop.check_every to {fewest}"
        )


def check_size(
    serving: ServingClusters,
    combiners: Collection[AnyCombiner],
    rated: RatedSlots | None,
    *,
    with_products: bool,
) -> float:
    """Refuse what cannot be computed or stored. Gives each AP's work, as in `CostEstimate`."""
    sizes, widths = serving.scene.sizes, serving.widths
    slots = len(rated.slots) if rated else 1
    local = sum(map(is_local, combiners))
    links = sizes.aps * widths.users * sizes.users if local else 0
    products = sizes.users * widths.aps**2 if local and with_products else 0
    refuse_large(
        {
            "APs × users × antennas²": sizes.aps * sizes.users * sizes.antennas**2,
            "APs × served users × users": links,
            "users × (serving APs)²": products,
        }
    )
    stored = 8 * slots * (local * (3 * links + 2 * products) + len(combiners) * 4 * sizes.users**2)
    limit = min(MOST_BLOB_BYTES, machine.free_memory() // _COPIES_OF_SUMS)
    if stored > 0.99 * limit:
        raise InputError(
            f"one layout's sums take {machine.gibibytes(stored)}, and at most "
            f"{machine.gibibytes(limit)} can be stored; set rate.clusters=dcc, or fewer schemes"
        )
    central = (len(combiners) - local) * sizes.users**2 * (1 + sizes.users / sizes.aps) / 4
    return slots * (sizes.antennas * sizes.users * (4 + local * widths.users / 4) + central)


def unread_knowledge(point: Point, method: Method) -> dict[str, Any]:
    """The believed gains, where they change the combiners and are not in the scores' identity."""
    config = point.config
    if "knowledge" in method.traits.reads or config.detection.fusion != "average":
        return {}
    # A point with the true gains in a sweep of them gets a key of its own too.
    swept = [config.sweep.axis or "", *config.sweep.grid]
    if point.scene.has_wrong_gains or any(within(key, ("knowledge",)) for key in swept):
        return {"knowledge": config.knowledge.model_dump()}
    return {}


def key_suffix(extras: dict[str, Any]) -> str:
    present = {name: value for name, value in extras.items() if value is not None}
    return json.dumps(present, sort_keys=True) if present else ""
