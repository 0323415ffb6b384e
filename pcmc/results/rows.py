"""A finished simulation's row of the table."""

from pcmc.attack.area import separation
from pcmc.attack.views import VIEWS
from pcmc.results.intervals import Interval, hoeffding_bound, quantile_interval
from pcmc.results.summary import BLOCK_ERRORS, Summary
from pcmc.results.tables import Row


def make_row(summary: Summary) -> Row:
    simulation, means = summary.simulation, summary.means
    sizes, privacy = simulation.scene.sizes, simulation.method.setup.privacy
    row: Row = {
        **simulation.place,
        "epsilon": privacy.epsilon,
        "delta": privacy.delta,
        "tau_d": sizes.data_slots,
        "num_aps": sizes.aps,
        "num_users": sizes.users,
        "realizations": summary.count,
    }
    for name in ("nmse", "nmse_per_ap"):
        row |= interval_columns(name, means[name].tail_interval())
    for name in ("ser", "ser_private"):
        rate = means.get(name)
        row |= interval_columns(name, rate.interval() if rate else None)
    if simulation.scores.spectral_efficiency:
        row |= interval_columns(
            "spectral_efficiency", means["spectral_efficiency"].positive_interval()
        )
    if simulation.scores.location:
        row |= _location_columns(summary)
    ending: Row = {
        "stopped_by": summary.stopped_by or "interruption",
        "revision": 1 + len(simulation.method.changes),
        "honest_aps": privacy.honest_aps or sizes.aps,
    }
    ending |= interval_columns("nmse_ratio_of_means", summary.ratio_of_means())
    blocks = means.get(BLOCK_ERRORS)
    ending |= interval_columns(BLOCK_ERRORS, blocks.interval() if blocks else None)
    ending |= {
        "attacker_advantage_bound": attacker_bound(summary),
        "fusion": simulation.method.setup.detection.fusion,
        "bits": simulation.method.bits,
    }
    return row | _privacy_columns(summary) | ending


def attacker_bound(summary: Summary) -> float | None:
    """Decisions tell an attacker more than the payloads only if one of them is wrong."""
    if summary.simulation.method.guarantee(summary.parameters).view != "decisions":
        return None
    layout = summary.simulation.scene.layout
    if layout.redraw_users:
        return hoeffding_bound(summary.watched_errors.mean, summary.count)
    if layout.count == 1 or layout.user_positions.file:
        return None
    shares = summary.watched_errors.layout_means()
    return hoeffding_bound(shares.mean(), len(shares))


def _privacy_columns(summary: Summary) -> Row:
    method, parameters = summary.simulation.method, summary.parameters
    guarantee, volume = method.guarantee(parameters), method.fronthaul(parameters)
    return {
        "true_epsilon_sum": guarantee.epsilon_sum,
        "true_epsilon_per_ap": guarantee.epsilon_per_ap,
        "observer": guarantee.observer,
        "guarantee": guarantee.covers,
        "rounds": parameters.rounds if volume and volume.uplink else None,
        "fronthaul_bytes": volume and volume.uplink + volume.downlink,
        "detection_bytes": volume and volume.detection,
    }


def _location_columns(summary: Summary) -> Row:
    positions, wrap = summary.positions(), summary.simulation.scene.layout.wrap_m
    errors = {
        view: quantile_interval(separation(positions[view], positions["true"], wrap))
        for view in VIEWS
        if view in positions
    }
    view = summary.simulation.method.guarantee(summary.parameters).view or "per_ap"
    row = {"location_view": view} | interval_columns("location_error_m", errors.get(view))
    for view in VIEWS:
        row |= interval_columns(f"location_error_{view}_m", errors.get(view))
    return row | {"attacker": str(summary.simulation.attack)}


def interval_columns(name: str, interval: Interval | None) -> Row:
    return dict(zip((name, f"{name}_lo", f"{name}_hi"), interval or [None] * 3, strict=True))
