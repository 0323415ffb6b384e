"""Draw one layout from the config: positions, gains, pilots and spatial correlation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from pcmc.config.radio import FadingSettings, LayoutSettings
from pcmc.core.model.fading import local_scattering, steering_vector
from pcmc.core.model.geometry import distances, draw_positions, grid_positions, offsets
from pcmc.core.model.network import Network, assign_pilots
from pcmc.core.model.path_loss import draw_shadowing, path_loss_db, shadowing_field
from pcmc.core.numerics import safe
from pcmc.core.numerics.host import at_precision
from pcmc.core.numerics.ridge import hermitian_root
from pcmc.core.realization.keys import layout_key, realization_keys
from pcmc.core.realization.layout import Layout, network_of


class Site(NamedTuple):
    """The numbers that a placement depends on, which are traced so that a sweep compiles once."""

    seed: Any
    stream: Any
    layout_seed: Any
    # From files, or None to draw them about the centre.
    ap_positions: Any
    user_positions: Any
    centre: Any
    # How far each AP is above each user.
    heights: Any
    snr_per_gain: Any
    pilot_energy: Any


@dataclass(frozen=True)
class Placement:
    """Draws layouts. Sweeps do so in double precision, so that they are alike on every device."""

    layout: LayoutSettings
    # None leaves out the correlation.
    fading: FadingSettings | None
    aps: int
    users: int
    antennas: int
    subcarriers: int
    num_pilots: int
    # Gives each user's pilot; None if that does not depend on what is drawn.
    pilot_rule: Callable[[Network], Array] | None
    precision: str

    def __call__(self, index: Array, site: Site) -> Layout:
        """The layout of one realization."""
        count = self.layout.count
        ap_key, user_key = jax.random.split(layout_key(site.layout_seed, index % count, count))
        if self.layout.redraw_users:
            user_key = realization_keys(site.seed, site.stream, index).users
        return at_precision(self.draw(ap_key, user_key, site), self.precision)

    @jax.default_matmul_precision("highest")
    def draw(self, ap_key: PRNGKeyArray, user_key: PRNGKeyArray, site: Site) -> Layout:
        layout = self.layout
        user_key, shadow_key = jax.random.split(user_key)
        if layout.shadowing.map:
            # It belongs to the site, and is apart from any key that places the APs.
            shadow_key = jax.random.fold_in(ap_key, 2**31 - 1)
        aps, users = site.ap_positions, site.user_positions
        if layout.ap_placement != "random":
            to_edges = layout.ap_placement == "grid_to_edges"
            aps = site.centre + grid_positions(self.aps, layout.size_m, to_edges=to_edges)
        elif aps is None:
            aps = site.centre + draw_positions(
                ap_key, self.aps, area=layout.area, size=layout.size_m
            )
        if users is None:
            drawn = draw_positions(user_key, self.users, area=layout.area, size=layout.size_m)
            users = site.centre + drawn
        distance = jnp.hypot(distances(aps, users, wrap=layout.wrap_m), site.heights)
        gains = site.snr_per_gain * self._path_gains(shadow_key, distance, users)
        state = Layout(gains, ap_positions=aps, user_positions=users)
        if self.pilot_rule:
            network = network_of(
                state, site.pilot_energy, self.num_pilots, self.antennas, self.subcarriers
            )
            state = _with_pilots(state, jnp.asarray(self.pilot_rule(network)), self.num_pilots)
        if self.fading is None:
            return state
        offset = offsets(aps, users, layout.wrap_m)
        azimuth = jnp.arctan2(offset[..., 1], offset[..., 0])
        elevation = -jnp.arcsin(jnp.clip(safe.divide(site.heights, distance), -1, 1))
        return state.filled_from(_spatial(self.fading, self.antennas, azimuth, elevation))

    def _path_gains(self, key: PRNGKeyArray, distance: Array, users: Array) -> Array:
        layout, law, shadowing = self.layout, self.layout.path_loss, self.layout.shadowing
        loss = path_loss_db(
            distance,
            reference_db=law.reference_db,
            reference_distance=law.reference_m,
            exponents=law.exponents,
            breakpoints=law.breakpoints_m,
            min_distance=layout.min_distance_m,
        )
        if shadowing.map:
            shadow = shadowing_field(key, self.aps, users, shadowing.decorrelation_m, layout.wrap_m)
        else:
            apart = distances(users, users, wrap=layout.wrap_m)
            shadow = draw_shadowing(key, self.aps, apart, shadowing.decorrelation_m)
        shadow = shadowing.std_db * shadow
        return 10 ** (-(loss + jnp.where(distance >= shadowing.beyond_m, shadow, 0)) / 10)


def greedy_pilots(network: Network) -> Array:
    return assign_pilots(network.gains, network.num_pilots)


def _with_pilots(state: Layout, pilots: Array, num_pilots: int) -> Layout:
    """A pilot that does not exist makes the gains NaN, which stops the run; indexing would not."""
    exists = jnp.all((pilots >= 0) & (pilots < num_pilots))
    gains = jnp.where(exists, state.gains, jnp.nan)
    return state._replace(gains=gains, pilots=pilots.astype(jnp.int32))


def _spatial(fading: FadingSettings, antennas: int, azimuth: Array, elevation: Array) -> Layout:
    identity = jnp.eye(antennas, dtype=azimuth.dtype)
    scattered = jnp.broadcast_to(identity + 0j, (*azimuth.shape, antennas, antennas))
    if fading.correlation == "local_scattering":
        scattered = local_scattering(
            azimuth,
            elevation,
            antennas=antennas,
            azimuth_spread=math.radians(fading.azimuth_spread_deg),
            elevation_spread=math.radians(fading.elevation_spread_deg),
        )
    factor = fading.rician_k
    scattered = safe.rescale(scattered, 1 / (1 + factor))
    # Narrow spreads make the matrix singular to rounding.
    loading = 1e-10 if azimuth.dtype == np.float64 else 1e-5
    root = hermitian_root((scattered + loading * identity).transpose(2, 3, 0, 1))
    state = Layout(scattering=root.transpose(2, 3, 0, 1), correlation=scattered)
    if not factor:
        return state
    direct = math.sqrt(factor / (1 + factor)) * steering_vector(azimuth, elevation, antennas)
    correlation = scattered + direct[..., None] * direct[..., None, :].conj()
    return state._replace(line_of_sight=direct, correlation=correlation)
