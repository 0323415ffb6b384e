"""From summed terms to each user's rate, and to the columns that sum the users up."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.errors import InputError
from pcmc.estimators.pilot_mmse import Filters, covariances
from pcmc.numerics.host import on_host
from pcmc.plan.drops import Stream
from pcmc.plan.rates import Access, Rating, access_on
from pcmc.plan.simulation import Scores, Simulation
from pcmc.receiver.rates.access import equalise
from pcmc.receiver.rates.bounds import Moments, decoding_terms, lsfd_weights
from pcmc.receiver.rates.schemes import SCHEMES
from pcmc.results.intervals import quantile_interval, student_interval
from pcmc.results.rows import interval_columns
from pcmc.results.tables import Row

# A lone layout's realizations are dealt into this many groups, for the jackknife.
GROUPS = 8
_UNLUCKY = 0.05

# How many realizations, and the sum of their terms.
Sum = tuple[int, Scores]


class Rates(NamedTuple):
    """`se` and `powers` are (schemes, layouts, users); `left_out` has groups for layouts."""

    se: np.ndarray
    powers: np.ndarray
    left_out: np.ndarray | None


def rates_from(simulation: Simulation, sums: Iterable[Sum]) -> Rates:
    """Of each layout in turn, or of each group of a lone layout."""
    if simulation.scene.layout.count > 1:
        layouts = [_Layout(simulation, number).rates(*each) for number, each in enumerate(sums)]
        se, powers = np.stack(layouts, axis=2)
        return Rates(se, powers, None)
    groups, layout = list(sums), _Layout(simulation, 0)
    count = sum(size for size, _ in groups)
    total = jax.tree.map(lambda *parts: sum(parts), *(part for _, part in groups))
    others = [
        layout.rates(count - size, jax.tree.map(np.subtract, total, part)) for size, part in groups
    ]
    se, powers = layout.rates(count, total)[:, :, None]
    return Rates(se, powers, np.stack(others, axis=2)[0])


def rate_columns(simulation: Simulation, rates: Rates) -> Row:
    assert simulation.rating is not None
    columns: Row = {}
    for place, scheme in enumerate(simulation.rating.settings.schemes):
        se = rates.se[place]
        if rates.left_out is None:
            error = se.mean(1).std(ddof=1) / len(se) ** 0.5
            mean, likely = (
                student_interval(se.mean(), error, len(se)),
                quantile_interval(se, _UNLUCKY),
            )
        else:
            rest = rates.left_out[place]
            mean = student_interval(se.mean(), _jackknife(rest.mean(1)), len(rest))
            error = _jackknife(np.quantile(rest, _UNLUCKY, axis=1))
            likely = student_interval(np.quantile(se, _UNLUCKY), error, len(rest))
        for name, interval in (("mean", mean), ("95_likely", likely)):
            columns |= interval_columns(f"se_{name}_{scheme}", interval)
    return {name: float(value) for name, value in columns.items()}


def rate_rows(simulation: Simulation, rates: Rates) -> list[Row]:
    rating, full_dbm = simulation.rating, simulation.scene.system.power_dbm
    assert rating is not None
    errors = None if rates.left_out is None else _jackknife(rates.left_out.swapaxes(0, 1))
    return [
        {
            **simulation.place,
            "scheme": (scheme := rating.settings.schemes[place]),
            "layout": layout + 1,
            "user": user + 1,
            "se": float(se),
            "se_stderr": None if errors is None else float(errors[place, user]),
            "power_mw": float(10 ** (full_dbm / 10) * rates.powers[place, layout, user]),
            "bound": rating.bound(scheme),
            "aps_send": SCHEMES[scheme].aps_send,
        }
        for (place, layout, user), se in np.ndenumerate(rates.se)
    ]


def _jackknife(left_out: np.ndarray) -> Any:
    return np.sqrt((len(left_out) - 1) * left_out.var(0))


class _Layout:
    def __init__(self, simulation: Simulation, number: int) -> None:
        scene, rating = simulation.scene, simulation.rating
        assert rating is not None
        self._name, self._rating = simulation.name, rating
        self._prelog = scene.sizes.data_slots / scene.sizes.slots
        self._access, self._exact = access_on(scene, number, rating.settings), None
        if any(rating.has_closed_form(SCHEMES[name].combiner) for name in rating.settings.schemes):
            drop = simulation.drops(Stream.SCORED, np.array([number]))
            pilots, (gains, _, _, correlation, _) = jax.tree.map(
                lambda x: x[0], (drop.pilots, drop.links)
            )
            with on_host():
                known = (pilots, gains, correlation, self._access.serving)
                self._exact = _mr_moments(*known, antennas=scene.sizes.antennas)

    def rates(self, count: int, sums: Scores) -> np.ndarray:
        """Rates and powers, as (2, schemes, users)."""
        means = {name: x / count for name, x in sums.items()}
        with on_host():
            se, powers = np.asarray(_finish(means, self._exact, self._access, self._rating))
        if not np.isfinite(se).all():
            raise InputError(f"{self._name} gave a non-finite rate; try precision=complex128")
        return np.stack([self._prelog * se, powers])


@functools.partial(jax.jit, static_argnames="antennas")
def _mr_moments(pilots: Any, gains: Any, correlation: Any, serving: Any, antennas: int) -> Moments:
    prior = covariances(gains, correlation, antennas, np.dtype(complex))
    return Filters.of(pilots.astype(complex), prior).mr_moments(serving)


@functools.partial(jax.jit, static_argnums=3)
def _finish(means: Any, exact: Moments | None, access: Access, rating: Rating) -> jax.Array:
    results = []
    for name in rating.settings.schemes:
        (combiner, lsfd, _), powers = SCHEMES[name], access.powers
        if rating.is_instantaneous(name):
            results.append((means[f"{combiner}.rate"], powers))
            continue
        sampled = Moments(*(means.get(f"{combiner}.{field}") for field in Moments._fields))
        moments = exact if exact and rating.has_closed_form(combiner) else sampled
        terms = decoding_terms(moments, lsfd_weights(moments, lsfd, access.serving, powers), powers)
        powers = equalise(terms, 1e-9) if rating.settings.power == "max_min" else powers
        results.append((terms.rates(powers), powers))
    return jax.numpy.array(results).swapaxes(0, 1)
