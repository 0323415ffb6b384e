"""The draws of any scenario, for training."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from pcmc.config.validation import changed
from pcmc.core.estimators.interface import Sample
from pcmc.core.model.network import Network, dynamic_clusters
from pcmc.core.numerics.checks import checked, require
from pcmc.core.numerics.host import at_precision, standard_options
from pcmc.core.numerics.meshes import with_automatic_sharding
from pcmc.core.realization.drawing import Draw, Environment
from pcmc.core.realization.keys import Keys, Stream, realization_keys, unscored_keys
from pcmc.core.realization.layout import Layout
from pcmc.engine.stages import draw_of, environment_of, items_of
from pcmc.errors import InputError
from pcmc.library.method_function import MethodFunction, method_function
from pcmc.measurements.rates.serving import BUILT_IN_CLUSTERS
from pcmc.plan.planning import plan_point
from pcmc.plan.simulation import Point
from pcmc.plan.user_code import UserCode


def sampler(
    settings: Mapping[str, Any] | None = None,
    *,
    experiment: str | None = None,
    scenario: str | None = None,
    policies: Mapping[str, Callable[[Network], Any]] | None = None,
    plugins: Mapping[str, Callable[..., Any]] | None = None,
) -> "Sampler":
    """The draws of one point of a sweep, as pure functions of a key.

    Args:
        settings: As for `run_sweep`. Any swept key must be given one value.
        experiment: The name of an experiment, such as "uplink_rates".
        scenario: The name of a scenario, such as "foundations".
        policies: An older spelling of `plugins`, for rules.
        plugins: Your own functions, by name, as for `run_sweep`. They must be JAX functions.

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
    from pcmc.pipeline.settings import compose, only_point

    code = UserCode(policies=policies, plugins=plugins)
    config = only_point(compose(settings, experiment, scenario, code), "a sampler")
    with standard_options():
        return Sampler(plan_point(config, code, lambda read, *x: read(*x)))


class Sampler:
    """Draws blocks and layouts. `pcmc.sampler` makes one.

    What the settings vary is fresh in each draw: the users with `layout.redraw_users`, and the APs
    too with `layout.count` above 1. A file's layouts are drawn from at random. Of a file's
    channels, those beyond `realizations` are; without any, the fading is Rayleigh.
    """

    def __init__(self, point: Point) -> None:
        config, scene = point.config, point.scene
        self._point, self._scene, self._privacy = point, scene, config.privacy
        self._draw = draw_of(scene, scene.sizes.data_slots)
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
        if scene.stages.code:
            # A draw under `jit` cannot raise, so a plugin's values are checked on this one.
            with jax.enable_x64(scene.precision == "complex128"):
                self.realization(0)

    def draw(
        self, key: PRNGKeyArray, options: Mapping[str, Mapping[str, Any]] | None = None
    ) -> Sample:
        """A fresh block, which no sweep scores. It works under `jit`, `vmap` and `grad`.

        Args:
            key: One random key, as from `jax.random.key(0)`.
            options: Keyword arguments for this draw, by the name of a plugin for power, fading or
                the front end. They may be traced, so that a gradient can train them.
        """
        with standard_options():
            return with_automatic_sharding(self._fresh_sample, key, options or {})

    def _fresh_sample(self, key: PRNGKeyArray, options: Mapping[str, Mapping[str, Any]]) -> Sample:
        keys = self._keys(key)
        layout, _ = self._layout(keys, with_fading=True)
        environment = jax.tree.map(jnp.asarray, self._environment(Layout()))
        draw = self._with_options(options)
        return draw.on_layout(keys, layout, self._unscored_channel(keys), environment).as_sample()

    def network(self, key: PRNGKeyArray) -> Network:
        """The layout of `draw(key)` alone, with its pilots and clusters. It is far quicker.

        Args:
            key: One random key, as from `jax.random.key(0)`.
        """
        with standard_options():
            return with_automatic_sharding(self._fresh_network, key)

    def _fresh_network(self, key: PRNGKeyArray) -> Network:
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
            item = jax.tree.map(lambda x: x[0], items_of(scene, Stream.SCORED, indices))
            block = self._compiled_draw(item, environment)
        if block.faults is not None and not isinstance(block.faults, jax.core.Tracer):
            self._draw.refuse_faults(np.asarray(block.faults)[None], [index])
        return block.as_sample()

    def method(self, name: str, views: Collection[str] | None = None) -> MethodFunction:
        """A method, tuned as in a sweep, as a pure function `f(key, sample) -> (estimate, views)`.

        The `Estimate` is as a sweep scores it. `views` has what each party of docs/attacks.md
        receives. Call this outside `jit`; its result works under `jit`, `vmap` and `grad`.

        Args:
            name: A built-in method, or a plugin that is an estimator.
            views: The names of the views to form. Default: all that the method has. Each AP's
                Gram matrices of every round can take gigabytes.
        """
        from pcmc.pipeline.settings import plan_sweep

        self._check_precision()
        config = changed(self._point.config, {"methods": [name]})
        with standard_options():
            (simulation,) = plan_sweep(config, self._point.user_code).simulations
        return method_function(simulation, config.device, views)

    def method_key(self, index: int) -> PRNGKeyArray:
        """The key that a sweep gives a method in realization `index`.

        Args:
            index: From 0.
        """
        with standard_options():
            return realization_keys(self._scene.seed, Stream.SCORED.value, index).method

    def _with_options(self, options: Mapping[str, Mapping[str, Any]]) -> Draw:
        config, stages = self._point.config, self._draw.stages
        named = {
            "power": config.system.power_control,
            "fading": config.fading.model,
            "front_end": config.system.front_end,
        }
        changes = {}
        for role, name in named.items():
            stage = getattr(stages, role)
            if name in options and stage and stage.label:
                function = functools.partial(stage.function, **options[name])
                changes[role] = dataclasses.replace(stage, function=function)
        if unknown := sorted(options.keys() - {named[role] for role in changes}):
            raise InputError(
                f"`options` has {unknown[0]!r}, which is no plugin for this sampler's power, "
                "fading or front end; name it in the settings"
            )
        return dataclasses.replace(self._draw, stages=dataclasses.replace(stages, **changes))

    def _check_precision(self) -> None:
        if self._scene.precision == "complex128" and not jax.enable_x64.value:
            raise InputError('precision=complex128 needs jax.config.update("jax_enable_x64", True)')

    def _keys(self, key: PRNGKeyArray) -> Keys:
        self._check_precision()
        return _checked_keys(key)

    def _environment(self, table: Layout) -> Environment:
        return environment_of(self._scene, self._privacy, Stream.SCORED, table)

    def _layout(self, keys: Keys, *, with_fading: bool) -> tuple[Layout, Array]:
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
