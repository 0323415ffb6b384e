"""Uplink power control that follows the SINRs."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from pcmc.core.numerics.optimise import maximise
from pcmc.core.rates.combining import Powers
from pcmc.core.rates.sinr import SinrTerms, equalise


def maximise_sum(terms: SinrTerms) -> Powers:
    """The powers, of at most 1, at which no small change raises the sum of the rates."""

    def problem(x: Array, terms: SinrTerms) -> tuple[Array, Array]:
        return jnp.log1p(terms.ratios(x**4)).mean(), x**4 - 1

    full = jnp.ones_like(terms.gain)
    best = jnp.minimum(maximise(problem, full, terms) ** 4, 1)
    is_better = terms.rates(best).sum() >= terms.rates(full).sum()
    return jnp.where(is_better, best, full) * (terms.gain > 0)


OPTIMISERS: dict[str, Callable[[SinrTerms], Powers]] = {"max_min": equalise, "sum_se": maximise_sum}
