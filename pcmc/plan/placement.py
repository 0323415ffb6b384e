"""Draw one layout from the config: positions, gains and spatial correlation."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from pcmc.config.radio import Fading, Layout
from pcmc.model.fading import local_scattering, steering_vector
from pcmc.model.geometry import distances, draw_positions, offsets
from pcmc.model.path_loss import draw_shadowing, path_loss_db
from pcmc.numerics import safe
from pcmc.plan.drops import Links, layout_key, realization_keys


class Positions(NamedTuple):
    aps: Float[Array, "aps 2"] | None
    users: Float[Array, "users 2"] | None


@dataclass(frozen=True)
class Placement:
    layout: Layout
    fading: Fading
    aps: int
    users: int
    antennas: int


@functools.partial(jax.jit, static_argnums=0)
def place_many(
    spec: Placement,
    seed: UInt32[Array, ""],
    numbers: Int[Array, " layouts"],
    addresses: UInt32[Array, "layouts 3"],
    given: Positions,
    centre: Float[Array, "2"],
    heights: Float[Array, "#aps #users"],
) -> tuple[Positions, Links]:
    """Layouts by number. The addresses matter only when users are redrawn in each realization."""

    def place(item: tuple[Array, Array]) -> tuple[Positions, Links]:
        layout = spec.layout
        ap_key, user_key = jax.random.split(layout_key(seed, item[0], layout.count))
        if layout.redraw_users:
            user_key = realization_keys(item[1])[-1]
        user_key, shadow_key = jax.random.split(user_key)
        draw = functools.partial(draw_positions, area=layout.area, size=layout.size_m)
        aps = centre + draw(ap_key, spec.aps) if given.aps is None else given.aps
        users = centre + draw(user_key, spec.users) if given.users is None else given.users
        return Positions(aps, users), _links(spec, shadow_key, aps, users, heights)

    return jax.lax.map(place, (numbers, addresses))


def _links(spec: Placement, key: Array, aps: Array, users: Array, heights: Array) -> Links:
    layout, law, shadowing = spec.layout, spec.layout.path_loss, spec.layout.shadowing
    reach = jnp.hypot(distances(aps, users, wrap=layout.wrap_m), heights)
    loss = path_loss_db(
        reach,
        reference_db=law.reference_db,
        reference_distance=law.reference_m,
        exponents=law.exponents,
        breakpoints=law.breakpoints_m,
        min_distance=layout.min_distance_m,
    )
    apart = distances(users, users, wrap=layout.wrap_m)
    shadow = shadowing.std_db * draw_shadowing(key, len(aps), apart, shadowing.decorrelation_m)
    gains = 10 ** (-(loss + jnp.where(reach >= shadowing.beyond_m, shadow, 0)) / 10)
    if not spec.fading.needs_angles:
        return Links(gains)

    offset = offsets(aps, users, layout.wrap_m)
    azimuth = jnp.arctan2(offset[..., 1], offset[..., 0])
    elevation = -jnp.arcsin(jnp.clip(safe.divide(heights, reach), -1, 1))
    scattered = jnp.broadcast_to(jnp.eye(spec.antennas) + 0j, (*gains.shape, *[spec.antennas] * 2))
    if spec.fading.correlation == "local_scattering":
        scattered = local_scattering(
            azimuth,
            elevation,
            antennas=spec.antennas,
            azimuth_spread=math.radians(spec.fading.azimuth_spread_deg),
            elevation_spread=math.radians(spec.fading.elevation_spread_deg),
        )
    factor = spec.fading.rician_k
    scattered /= 1 + factor
    direct = math.sqrt(factor / (1 + factor)) * steering_vector(azimuth, elevation, spec.antennas)
    # Narrow spreads make the matrix singular to rounding.
    root = jnp.linalg.cholesky(scattered + 1e-10 * jnp.eye(spec.antennas))
    return Links(gains, root, direct, scattered + direct[..., None] * direct[..., None, :].conj())
