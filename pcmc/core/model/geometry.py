"""Positions and distances, in metres, with the area centred on the origin."""

import math
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require
from pcmc.core.numerics.draws import uniform
from pcmc.core.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE

Area = Literal["hexagon", "square"]


def hexagon_corners(radius: float) -> np.ndarray:
    angles = np.arange(6) * np.pi / 3
    return radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


@checked(count=NON_NEGATIVE, size=POSITIVE)
def draw_positions(
    key: PRNGKeyArray, count: int, *, area: Area = "hexagon", size: Scalar = 1000.0
) -> Float[Array, "count 2"]:
    """Points drawn uniformly in a hexagon or a square that is centred on the origin.

    The density is 1/A, with A = (3√3/2)·size² for the hexagon and size² for the square.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        count: How many points (static).
        area: "hexagon" or "square".
        size: The hexagon's circumradius, or the square's side, in metres.

    Returns:
        x and y in metres, (count, 2).

    Examples:
        >>> import jax, pcmc
        >>> points = pcmc.draw_positions(jax.random.key(0), 50, area="square", size=100)
        >>> points.shape, bool(abs(points).max() <= 50)
        ((50, 2), True)
    """
    require(area in ("hexagon", "square"), f"`area` must be 'hexagon' or 'square', not {area!r}")
    require(isinstance(count, int | np.integer), f"`count` must be a static integer, not {count!r}")
    draws = uniform(key, (count, 3), jnp.result_type(size, float))
    if area == "square":
        return size * (draws[:, :2] - 0.5)
    # A hexagon is three equal rhombi, each spanned by two of its alternate corners.
    corners = jnp.asarray(hexagon_corners(1.0)[[0, 2, 4, 0]], draws.dtype)
    rhombus = jnp.floor(3 * draws[:, 2]).astype(jnp.int32)
    return size * (draws[:, :1] * corners[rhombus] + draws[:, 1:2] * corners[rhombus + 1])


def grid_positions(count: int, size: float, *, to_edges: bool) -> np.ndarray:
    """A square grid about the origin: the centres of equal cells, or points from edge to edge."""
    side = math.isqrt(count)
    spacing = size / max(side - 1 if to_edges else side, 1)
    line = spacing * (np.arange(side) - (side - 1) / 2)
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(count, 2)


def offsets(
    origins: Float[Array, "aps 2"], targets: Float[Array, "users 2"], wrap: Scalar | None
) -> Float[Array, "aps users 2"]:
    """From each origin to each target; with `wrap`, to its nearest copy on a torus of that side."""
    offset = targets[None] - origins[:, None]
    return offset if wrap is None else offset - wrap * jnp.round(offset / wrap)


@checked(ap_positions=FINITE, user_positions=FINITE, height=FINITE, wrap=POSITIVE)
def distances(
    ap_positions: Float[Array, "aps 2"],
    user_positions: Float[Array, "users 2"],
    *,
    height: Scalar = 0.0,
    wrap: Scalar | None = None,
) -> Float[Array, "aps users"]:
    """The distance of every link: d = √(‖user − AP‖² + height²).

    Args:
        ap_positions: (aps, 2), in metres.
        user_positions: (users, 2), in metres.
        height: How far the APs are above the users, in metres.
        wrap: The side, in metres, of a square whose edges wrap around; None for a plane.

    Returns:
        Metres, (aps, users).

    Examples:
        >>> import pcmc
        >>> pcmc.distances([[0.0, 0.0]], [[97.0, 0.0]], height=4, wrap=100).tolist()
        [[5.0]]
    """
    return safe.root(jnp.sum(offsets(ap_positions, user_positions, wrap) ** 2, -1) + height**2)
