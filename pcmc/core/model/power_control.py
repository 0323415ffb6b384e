"""Users' powers from the gains alone, as shares of the full power."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from pcmc.core.model.network import Network, neighbours
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked
from pcmc.core.numerics.draws import uniform
from pcmc.core.numerics.ranges import FINITE, GAIN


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


@dataclass(frozen=True)
class FractionalPower:
    exponent: float

    def __call__(self, key: PRNGKeyArray, network: Network) -> Float[Array, " users"]:
        return fractional_powers(network.gains, exponent=self.exponent)


@dataclass(frozen=True)
class RandomPower:
    """Uniform in decibels, down to `spread_db` below the full power; fresh in each block."""

    spread_db: float

    def __call__(self, key: PRNGKeyArray, network: Network) -> Float[Array, " users"]:
        draws = uniform(key, network.gains.shape[1:], network.gains.dtype)
        return 10 ** (-self.spread_db * draws / 10)
