"""A method of a sweep as a pure function of one block."""

from collections.abc import Callable, Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Sample
from pcmc.core.numerics.host import at_precision, standard_options
from pcmc.core.numerics.meshes import with_automatic_sharding
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import finished_estimate
from pcmc.core.realization.views import Views, views_of
from pcmc.engine.devices import jax_options, select_devices
from pcmc.engine.runner import Runner
from pcmc.engine.stages import stages
from pcmc.engine.tuning import tune
from pcmc.errors import InputError
from pcmc.methods.contract import kernel_inputs, release_of
from pcmc.plan.simulation import Simulation

MethodFunction = Callable[[PRNGKeyArray, Sample], tuple[Estimate, Views]]


def method_function(
    simulation: Simulation, device: str, wanted: Collection[str] | None
) -> MethodFunction:
    method, precision, score = simulation.method, simulation.scene.precision, stages(simulation)[1]
    parameters = method.parameters()
    if method.cost().tuning_realizations:
        devices = select_devices(device)
        with jax_options(precision, devices[0]):
            parameters = tune(Runner(devices, lambda _: None, [simulation]), simulation)
    inputs = method.differentiable(kernel_inputs(method, parameters))
    inputs = at_precision(jax.tree.map(np.asarray, inputs), precision)
    release = release_of(method, parameters)

    @jax.jit
    @jax.default_matmul_precision("highest")
    def compiled(key: PRNGKeyArray, sample: Sample) -> tuple[Estimate, Views]:
        block = Block.of(key, sample)
        outcome = score.kernel(block, jax.tree.map(jnp.asarray, inputs))
        detected = score.fusion(block, outcome) if score.fusion else None
        views = views_of(release, block, outcome, detected)
        if unknown := sorted(set(wanted or ()) - views.keys()):
            raise InputError(
                f"{simulation.name} has no view {unknown[0]!r}; choose from {', '.join(views)}"
            )
        chosen = views if wanted is None else {name: views[name] for name in wanted}
        return finished_estimate(block, outcome, detected), chosen

    def function(key: PRNGKeyArray, sample: Sample) -> tuple[Estimate, Views]:
        if jnp.shape(sample.observation.y) != method.setup.shapes.y.shape:
            raise InputError(
                f"{simulation.name} was set up for samples of shape {method.setup.shapes.y.shape},"
                f" not {jnp.shape(sample.observation.y)}; draw them with the same sampler, and "
                "use jax.vmap for a batch"
            )
        with standard_options():
            return with_automatic_sharding(compiled, key, sample)

    return function
