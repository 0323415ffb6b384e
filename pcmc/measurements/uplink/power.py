"""Uplink power control."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pcmc.measurements.rates.combining import Powers
from pcmc.measurements.rates.sinr import SinrTerms, equalise
from pcmc.model.network import neighbours
from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked
from pcmc.numerics.optimise import maximise
from pcmc.numerics.ranges import FINITE, GAIN


@checked(gains=GAIN, exponent=FINITE)
def fractional_powers(
    gains: Float[Array, "aps users"],
    *,
    serving: Bool[Array, "aps users"] | None = None,
    exponent: Scalar = -0.5,
) -> Float[Array, " users"]:
    """Fractional power control: q_k = g_k^ν / max_i g_i^ν, with g_k the gain over k's APs.

    The maximum is over the users that share an AP with k.

    Args:
        gains: β, (aps, users), linear, in any unit.
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all.
        exponent: ν. Below zero it favours weak users.

    Returns:
        Shares of the full power, (users,).

    Examples:
        >>> import pcmc
        >>> pcmc.fractional_powers([[1.0, 4.0]]).round(3).tolist()
        [1.0, 0.5]
    """
    serving = jnp.ones(gains.shape, bool) if serving is None else serving
    total = jnp.sum(gains * serving, axis=0) / safe.magnitude(gains)
    wanted = jnp.where(total > 0, jnp.where(total > 0, total, 1) ** exponent, 0)
    return safe.divide(wanted, jnp.max(neighbours(serving) * wanted, axis=1))


def maximise_sum(terms: SinrTerms) -> Powers:
    """The powers, of at most 1, at which no small change raises the sum of the rates."""

    def problem(x: Array, terms: SinrTerms) -> tuple[Array, Array]:
        return jnp.log1p(terms.ratios(x**4)).mean(), x**4 - 1

    full = jnp.ones_like(terms.gain)
    best = jnp.minimum(maximise(problem, full, terms) ** 4, 1)
    is_better = terms.rates(best).sum() >= terms.rates(full).sum()
    return jnp.where(is_better, best, full) * (terms.gain > 0)


OPTIMISERS: dict[str, Callable[[SinrTerms], Powers]] = {"max_min": equalise, "sum_se": maximise_sum}
