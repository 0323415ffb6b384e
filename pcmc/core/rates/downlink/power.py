"""Downlink power control. No AP's mean power ever exceeds the budget."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from pcmc.core.numerics import safe
from pcmc.core.numerics.optimise import maximise
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import AnyCombiner, is_local
from pcmc.core.rates.downlink.bounds import Centralized, Distributed, Normalization, unit_norms
from pcmc.core.rates.moments import Moments
from pcmc.core.rates.sinr import equalise

RULES = ("equal", "fractional", "max_min", "sum_se")
Precoding = Centralized | Distributed


class Budget(NamedTuple):
    """What a rule may use beside the moments."""

    # Each AP's mean power, over the full uplink power.
    ap_power: Any
    gains: Float[Array, "aps users"]
    serving: Bool[Array, "aps users"]
    num_pilots: Any
    # None takes the book's: −½ if centralized, +½ if distributed.
    exponent: Any = None
    kappa: Any = 0.5
    # From a user's rule, as parts of the budget: (users,) or (aps, users).
    shares: Array | None = None


def allocate(rule: str, precoding: Precoding, budget: Budget) -> Array:
    """The powers, in the precoding's own form. Any other `rule` takes the budget's shares."""
    if rule == "max_min" and isinstance(precoding, Centralized):
        powers = equalise(
            precoding.terms, 1e-9, lambda x: precoding.loads(x).max() / budget.ap_power
        )
    elif rule in ("max_min", "sum_se"):
        start = _fractional(precoding, budget._replace(exponent=None, kappa=0.5))
        powers = _optimise(rule, precoding, start, budget.ap_power)
    elif rule == "fractional":
        powers = _fractional(precoding, budget)
    else:
        equal = jnp.ones_like(budget.gains[0]) / budget.num_pilots
        shares = equal if rule == "equal" else budget.shares
        assert shares is not None
        powers = budget.ap_power * _in_own_form(precoding, shares, budget.serving)
    return _within_budget(precoding, powers, budget.ap_power)


def _in_own_form(precoding: Precoding, shares: Array, serving: Array) -> Array:
    if isinstance(precoding, Distributed):
        return precoding.in_own_order(shares * serving)
    return shares if shares.ndim == 1 else jnp.sum(shares * serving, axis=0)


def _within_budget(precoding: Precoding, powers: Array, ap_power: Array) -> Array:
    """An AP that would exceed it scales its own powers down; centrally, all are scaled."""
    excess = jnp.maximum(precoding.loads(powers) / ap_power, 1)
    if isinstance(precoding, Centralized):
        return powers / excess.max()
    return powers / excess[precoding.aps]


def _fractional(precoding: Precoding, budget: Budget) -> Array:
    """Equations 7.43 and 7.47 of the book."""
    gains = budget.gains * budget.serving / safe.magnitude(budget.gains)
    if isinstance(precoding, Distributed):
        wanted = _raised(gains, 0.5 if budget.exponent is None else budget.exponent)
        shares = safe.divide(wanted, wanted.sum(1, keepdims=True))
        return budget.ap_power * precoding.in_own_order(shares)
    largest = precoding.shares.max(0)
    wanted = _raised(gains.sum(0), -0.5 if budget.exponent is None else budget.exponent)
    wanted *= _raised(largest, -budget.kappa)
    loads = budget.serving @ (largest * wanted)
    return budget.ap_power * safe.divide(wanted, jnp.max(budget.serving * loads[:, None], axis=0))


def _raised(values: Array, exponent: Any) -> Array:
    return jnp.where(values > 0, jnp.where(values > 0, values, 1) ** exponent, 0)


def _optimise(rule: str, precoding: Precoding, start: Array, ap_power: Array) -> Array:
    """Each amplitude is the start's times the square of a variable, and so never negative."""
    scale = lax.stop_gradient(safe.root(start))
    is_heard = precoding.ratios(start) > 0

    def amplitudes(x: Array) -> Array:
        return scale * x[:-1].reshape(scale.shape) ** 2

    def ratios(x: Array, precoding: Precoding) -> Array:
        if isinstance(precoding, Distributed):
            return precoding.ratios_of_amplitudes(amplitudes(x))
        return precoding.ratios(amplitudes(x) ** 2)

    def problem(x: Array, data: tuple[Precoding, Array]) -> tuple[Array, Array]:
        """For max-min, the last variable is the logarithm of the least SINR."""
        excess = data[0].loads(amplitudes(x) ** 2) / data[1] - 1
        if rule == "sum_se":
            return jnp.log1p(ratios(x, data[0])).mean(), excess
        logs = jnp.log(jnp.where(is_heard, ratios(x, data[0]), 1) + 1e-30)
        return x[-1], jnp.concatenate([excess, jnp.where(is_heard, x[-1] - logs, -1)])

    least = jnp.log(jnp.min(precoding.ratios(start), where=is_heard, initial=1e9))
    variables = jnp.append(jnp.ones(scale.size, scale.dtype), least)
    best = amplitudes(maximise(problem, variables, (precoding, ap_power))) ** 2

    def merit(powers: Array) -> Array:
        reached = precoding.ratios(_within_budget(precoding, powers, ap_power))
        if rule == "sum_se":
            return jnp.log1p(reached).sum()
        return jnp.min(reached, where=is_heard, initial=jnp.inf)

    return jnp.where(merit(best) >= merit(start), best, start)


def precoding_of(
    combiner: AnyCombiner,
    terms: Mapping[str, Array],
    clusters: Clusters,
    normalization: Normalization,
    *,
    phase_may_drift: bool = False,
) -> Precoding:
    """From the means of `local_moments`, or of `centralized_terms`.

    `phase_may_drift`: the channel may have another mean phase than the one that was estimated.
    """
    moments = Moments(terms["real"], terms["imag"], terms["power"], terms["norm"])
    if normalization == "block":
        moments = moments._replace(norm=unit_norms(moments.norm, is_local=is_local(combiner)))
    if is_local(combiner):
        has_real_gain = isinstance(combiner, str) and not phase_may_drift
        return Distributed.of(moments, clusters, has_real_gain=has_real_gain)
    return Centralized.of(moments, moments.norm, terms["miss"])
