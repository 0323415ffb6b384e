"""Path loss and shadowing, in dB."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.core.numerics.checks import Scalar, checked, require
from pcmc.core.numerics.draws import standard_normal, uniform
from pcmc.core.numerics.lapack import eigh
from pcmc.core.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, UNLIMITED

_WAVES = 256


@checked(
    distance=UNLIMITED,
    reference_db=FINITE,
    reference_distance=POSITIVE,
    exponents=FINITE,
    breakpoints=POSITIVE,
    min_distance=NON_NEGATIVE,
)
def path_loss_db(
    distance: Float[Array, "*links"],
    *,
    reference_db: Scalar = 36.8,
    reference_distance: float = 1.0,
    exponents: Sequence[float] = (3.67,),
    breakpoints: Sequence[float] = (),
    min_distance: float = 1.0,
) -> Float[Array, "*links"]:
    """A continuous path loss with one or more slopes. The defaults are the paper's.

    With one slope, loss = reference_db + 10·exponent·log10(distance/reference_distance).

    Args:
        distance: Metres, in any shape.
        reference_db: The loss at `reference_distance`, in dB.
        reference_distance: Metres.
        exponents: One for each slope, nearest first.
        breakpoints: Where the slopes meet, in metres, increasing; one fewer than `exponents`.
        min_distance: Metres; a shorter distance counts as this.

    Returns:
        The loss in dB, shaped like `distance`.

    Examples:
        >>> import pcmc
        >>> round(float(pcmc.path_loss_db(100.0)), 1)
        110.2
    """
    require(len(exponents) == len(breakpoints) + 1, "give one more exponent than `breakpoints`")
    if not any(isinstance(knee, jax.core.Tracer) for knee in breakpoints):
        require(sorted(breakpoints) == list(breakpoints), "`breakpoints` must be increasing")

    def loss(metres: Array | float) -> Array:
        total = exponents[0] * jnp.log10(metres)
        for knee, before, after in zip(breakpoints, exponents, exponents[1:], strict=False):
            total += (after - before) * jnp.log10(jnp.maximum(metres / knee, 1))
        return 10 * total

    return reference_db + loss(jnp.maximum(distance, min_distance)) - loss(reference_distance)


def draw_shadowing(
    key: PRNGKeyArray,
    aps: int,
    user_distances: Float[Array, "users users"],
    decorrelation: float,
) -> Float[Array, "aps users"]:
    """Unit-variance shadowing, independent between APs.

    Two users have correlation 2^(−distance/decorrelation), or none if `decorrelation` is zero.
    """
    white = standard_normal(key, (aps, len(user_distances)), user_distances.dtype)
    if decorrelation == 0:
        return white
    # The symmetric root also exists for users at one spot, where Cholesky fails.
    values, vectors = eigh(2 ** (-user_distances / decorrelation))
    return white @ (vectors * jnp.sqrt(jnp.maximum(values, 0))) @ vectors.T


def shadowing_field(
    key: PRNGKeyArray,
    aps: int,
    positions: Float[Array, "users 2"],
    decorrelation: float,
    wrap: float | None,
) -> Float[Array, "aps users"]:
    """The same shadowing as a field over the area: a key gives a position the same value always.

    It is a sum of plane waves, whose wave numbers follow the spectrum of that correlation.
    """
    rank, bearing, phase = uniform(key, (3, aps, _WAVES), positions.dtype)
    # One wave from each slice of the spectrum's mass.
    beyond = jnp.maximum(1 - (jnp.arange(_WAVES) + rank) / _WAVES, 1e-4)
    length = math.log(2) / decorrelation * jnp.sqrt(beyond**-2 - 1)
    waves = length[..., None] * jnp.stack([f(2 * jnp.pi * bearing) for f in (jnp.cos, jnp.sin)], -1)
    if wrap:
        waves = 2 * jnp.pi / wrap * jnp.round(waves * wrap / (2 * jnp.pi))
    angles = waves @ positions.T + 2 * jnp.pi * phase[..., None]
    return math.sqrt(2 / _WAVES) * jnp.cos(angles).sum(1)
