"""Positions and distances, in metres, with the area centred on the origin."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked, require
from pcmc.numerics.draws import uniform

Area = Literal["hexagon", "square"]


def hexagon_corners(radius: float) -> np.ndarray:
    angles = np.arange(6) * np.pi / 3
    return radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


@checked
def draw_positions(
    key: PRNGKeyArray, count: int, *, area: Area = "hexagon", size: Scalar = 1000.0
) -> Float[Array, "count 2"]:
    """Uniform points in a hexagon of circumradius `size`, or in a square of side `size`."""
    require(area in ("hexagon", "square"), f"`area` must be 'hexagon' or 'square', not {area!r}")
    draws = uniform(key, (count, 3), jnp.result_type(size, float))
    if area == "square":
        return size * (draws[:, :2] - 0.5)
    # A hexagon is three equal rhombi, each spanned by two of its alternate corners.
    corners = jnp.asarray(hexagon_corners(1.0)[[0, 2, 4, 0]], draws.dtype)
    rhombus = jnp.floor(3 * draws[:, 2]).astype(jnp.int32)
    return size * (draws[:, :1] * corners[rhombus] + draws[:, 1:2] * corners[rhombus + 1])


def offsets(
    origins: Float[Array, "aps 2"], targets: Float[Array, "users 2"], wrap: Scalar | None
) -> Float[Array, "aps users 2"]:
    """From each origin to each target; with `wrap`, to its nearest copy on a torus of that side."""
    offset = targets[None] - origins[:, None]
    return offset if wrap is None else offset - wrap * jnp.round(offset / wrap)


@checked
def distances(
    ap_positions: Float[Array, "aps 2"],
    user_positions: Float[Array, "users 2"],
    *,
    height: Scalar = 0.0,
    wrap: Scalar | None = None,
) -> Float[Array, "aps users"]:
    """Distances to APs `height` above the users, with wrap-around on a square of side `wrap`."""
    return safe.root(jnp.sum(offsets(ap_positions, user_positions, wrap) ** 2, -1) + height**2)
