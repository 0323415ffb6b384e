"""The draws of any scenario, for training."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from pcmc.engine.realization import Draw, Environment, Item
from pcmc.errors import InputError
from pcmc.estimators.interface import Observation
from pcmc.measurements.rates.serving import BUILT_IN_CLUSTERS
from pcmc.methods.setup import Block
from pcmc.model.network import Network, dynamic_clusters
from pcmc.numerics.checks import checked, require
from pcmc.numerics.host import standard_options
from pcmc.plan.keys import Keys, Stream, unscored_keys
from pcmc.plan.measurement import Point
from pcmc.plan.placement import LargeScale, at_precision
from pcmc.plan.planning import plan_point
from pcmc.plan.user_code import UserCode


class Sample(NamedTuple):
    """One block with its truth, in the units of an `Observation`: the noise has power 1.

    Attributes:
        observation: What the APs see, as an estimator gets it.
        channel: H, complex, (aps, antennas, users).
        symbols: The payload, complex, (users, data).
        gains: (aps, users): each link's true mean |h|².
        ap_positions: (aps, 2), in metres; None if a file gave the gains.
        user_positions: (users, 2), likewise.
    """

    observation: Observation
    channel: Complex[Array, "aps antennas users"]
    symbols: Complex[Array, "users data"]
    gains: Float[Array, "aps users"]
    ap_positions: Float[Array, "aps 2"] | None
    user_positions: Float[Array, "users 2"] | None


def sampler(
    settings: Mapping[str, Any] | None = None,
    *,
    experiment: str | None = None,
    scenario: str | None = None,
    policies: Mapping[str, Callable[[Network], Any]] | None = None,
) -> "Sampler":
    """The draws of one point of a sweep, as pure functions of a key.

    Args:
        settings: As for `run_sweep`. Any swept key must be given one value.
        experiment: The name of an experiment, such as "uplink_rates".
        scenario: The name of a scenario, such as "foundations".
        policies: Your own rules for pilots or clusters, by name. They must be JAX functions.

    Returns:
        A `Sampler`.

    Examples:
        >>> import jax, pcmc
        >>> draws = pcmc.sampler({"system.num_aps": 10, "layout.redraw_users": True})
        >>> batch = jax.jit(jax.vmap(draws.draw))(jax.random.split(jax.random.key(0), 8))
        >>> batch.channel.shape, batch.observation.y.shape
        ((8, 10, 4, 5), (8, 10, 4, 100))
    """
    # Imported here, so that importing pcmc does not load Hydra.
    from pcmc.pipeline.settings import compose, experiment_points

    config, *others = experiment_points(compose(settings, experiment, scenario, policies=policies))
    if others:
        key = config.sweep.axis or next(iter(config.sweep.grid))
        raise InputError(
            f"a sampler is of one point, and these settings sweep {key}; give it one value"
        )
    with standard_options():
        return Sampler(plan_point(config, UserCode(policies=policies), lambda read, *x: read(*x)))


class Sampler:
    """Draws blocks and layouts. `pcmc.sampler` makes one.

    What the settings vary is fresh in each draw: the users with `layout.redraw_users`, and the APs
    too with `layout.count` above 1. A file's layouts are drawn from at random. Of a file's
    channels, those beyond `realizations` are; without any, the fading is Rayleigh.
    """

    def __init__(self, point: Point) -> None:
        config, scene = point.config, point.scene
        self._scene, self._privacy = scene, config.privacy
        self._draw = Draw.of(scene, scene.sizes.data_slots)
        self._scored = config.realizations
        self._pilot_rule = point.user_code.rule(
            config, "system.pilot_assignment", ("cyclic", "greedy")
        )
        self._cluster_rule = point.user_code.rule(config, "rate.clusters", BUILT_IN_CLUSTERS)
        self._has_dynamic_clusters = config.value("rate.clusters") == "dcc"
        # Built now: under a caller's `jit`, it would be traced.
        self._table, self._given = scene.table, scene.given
        self._first_aps = scene.layouts(np.arange(1)).ap_positions
        if self._pilot_rule:
            self._given = self._given._replace(pilots=None)
        self._compiled_draw = jax.jit(self._draw)

    def draw(self, key: PRNGKeyArray) -> Sample:
        """A fresh block, which no sweep scores. It works under `jit`, `vmap` and `grad`.

        Args:
            key: One random key, as from `jax.random.key(0)`.
        """
        with standard_options():
            keys = self._keys(key)
            layout, _ = self._layout(keys, with_fading=True)
            environment = jax.tree.map(jnp.asarray, self._environment(LargeScale()))
            block = self._draw.on_layout(keys, layout, self._unscored_channel(keys), environment)
        return _sample(block, layout)

    def network(self, key: PRNGKeyArray) -> Network:
        """The layout of `draw(key)` alone, with its pilots and clusters. It is far quicker.

        Args:
            key: One random key, as from `jax.random.key(0)`.
        """
        with standard_options():
            layout, number = self._layout(self._keys(key), with_fading=False)
            network = self._scene.network(layout)
            serving: Any = network.serving
            if (given := self._scene.files.clusters) is not None:
                serving = jnp.asarray(given)[number % len(given)]
            elif self._cluster_rule:
                serving = self._cluster_rule.function(network)
            elif self._has_dynamic_clusters:
                serving = dynamic_clusters(layout.gains, layout.pilots)
        network = dataclasses.replace(network, serving=jnp.asarray(serving, bool))
        return jax.tree.map(jnp.asarray, at_precision(network, self._scene.precision))

    def realization(self, index: int) -> Sample:
        """The very block that a sweep with these settings scores as realization `index`.

        Args:
            index: From 0. It must be a plain integer.
        """
        self._check_precision()
        scene, stored = self._scene, self._scene.files.channels
        end = 2**32 - 1 if stored is None else len(stored)
        require(
            isinstance(index, int | np.integer) and 0 <= index < end,
            f"`index` must be a plain integer from 0 to {end - 1}, not {index!r}",
        )
        indices = np.array([index])
        with standard_options():
            environment = self._environment(scene.layouts(indices, with_fading=True))
            item = jax.tree.map(lambda x: x[0], Item.of(scene, Stream.SCORED, indices))
            block = self._compiled_draw(item, environment)
        return _sample(block, jax.tree.map(lambda x: jnp.asarray(x[0]), environment.table))

    def _check_precision(self) -> None:
        if self._scene.precision == "complex128" and not jax.enable_x64.value:
            raise InputError('precision=complex128 needs jax.config.update("jax_enable_x64", True)')

    def _keys(self, key: PRNGKeyArray) -> Keys:
        self._check_precision()
        return _checked_keys(key)

    def _environment(self, table: LargeScale) -> Environment:
        return Environment.of(self._scene, self._privacy, Stream.SCORED, table)

    def _layout(self, keys: Keys, *, with_fading: bool) -> tuple[LargeScale, Array]:
        """A layout, and the number under which any of its parts were taken from a file."""
        scene, table = self._scene, self._table
        ap_key, user_key, number_key = jax.random.split(keys.users, 3)
        number = jax.random.randint(number_key, (), 0, scene.layout.count)
        is_fresh = scene.has_positions and (scene.layout.count > 1 or scene.layout.redraw_users)
        if is_fresh:
            table = self._given
        if not with_fading:
            table = table._replace(scattering=None, line_of_sight=None, correlation=None)
        layout = jax.tree.map(jnp.asarray, at_precision(table, scene.precision)).of_realization(
            number
        )
        if not is_fresh:
            return layout, number
        site = scene.site(Stream.SCORED)
        if scene.layout.count == 1:
            site = site._replace(ap_positions=self._first_aps[0])
        placement = scene.placement(scene.precision, with_fading=with_fading)
        if self._pilot_rule:
            count = len(scene.sequences)
            placement = dataclasses.replace(
                placement, pilot_rule=self._pilot_rule.function, num_pilots=count
            )
        drawn = placement.draw(ap_key, user_key, at_precision(site, scene.precision))
        return layout.filled_from(at_precision(drawn, scene.precision)), number

    def _unscored_channel(self, keys: Keys) -> Array | None:
        scene, stored = self._scene, self._scene.files.channels
        # A realization's subcarriers are alike, so none of a scored one is used.
        first = -(-self._scored // scene.files.subcarriers) * scene.files.subcarriers
        if stored is None or len(stored) <= first:
            return None
        spare = at_precision(stored[first:] * scene.snr_per_gain**0.5, scene.precision)
        return jnp.asarray(spare)[jax.random.randint(keys.channel, (), 0, len(spare))]


@checked()
def _checked_keys(key: PRNGKeyArray) -> Keys:
    return unscored_keys(
        key if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else jax.random.wrap_key_data(key)
    )


def _sample(block: Block, layout: LargeScale) -> Sample:
    assert block.channel is not None and block.symbols is not None
    return Sample(
        observation=block.observation,
        channel=block.channel,
        symbols=block.symbols,
        gains=block.true_gains,
        ap_positions=layout.ap_positions,
        user_positions=layout.user_positions,
    )
