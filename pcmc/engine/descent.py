"""Learn a method's parameters by differentiating its loss."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array

from pcmc.core.numerics.host import at_precision
from pcmc.core.realization.drawing import Draw, Environment, Item
from pcmc.core.realization.kernel import Inputs, Kernel
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Score
from pcmc.engine.stages import environment_of, items_of, stages
from pcmc.plan.simulation import LOSS, Simulation

_REALIZATIONS_PER_STEP = 2
_LEARNING_RATE = 0.12

_Apply = Callable[[Inputs, Inputs], Inputs]


def descend(
    simulation: Simulation,
    kernel: Kernel,
    inputs: Inputs,
    apply: _Apply,
    start: Inputs,
    steps: int,
    first_index: int,
) -> Inputs:
    """Variables that lower the loss of the kernel on `apply(inputs, variables)`."""
    scene, draw = simulation.scene, stages(simulation, Stream.TUNING)[0]
    with_loss = [
        x for x in simulation.measurements if LOSS in (column.name for column in x.columns)
    ]
    scorers = tuple(filter(None, (each.scorer() for each in with_loss)))
    score = Score(kernel, None, scorers)
    environment = environment_of(scene, simulation.method.setup.privacy, Stream.TUNING)
    inputs, variables = at_precision(jax.tree.map(np.asarray, (inputs, start)), scene.precision)
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))
    opt_state = optimiser.init(variables)
    update = jax.jit(optimiser.update)
    for step in range(steps):
        indices = first_index + step * _REALIZATIONS_PER_STEP + np.arange(_REALIZATIONS_PER_STEP)
        layouts = scene.layouts(indices, Stream.TUNING, with_fading=True)
        items = items_of(scene, Stream.TUNING, indices)
        items = items._replace(layout=at_precision(layouts, scene.precision))
        grads = _gradient(draw, score, apply, variables, inputs, items, environment)
        updates, opt_state = update(grads, opt_state)
        variables = optax.apply_updates(variables, updates)
    return variables


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _gradient(
    draw: Draw,
    score: Score,
    apply: _Apply,
    variables: Inputs,
    inputs: Inputs,
    items: Item,
    environment: Environment,
) -> Inputs:
    def log_loss(variables: Inputs, item: Item) -> Array:
        return jnp.log(score((draw(item, environment), apply(inputs, variables)))[LOSS])

    def clipped_gradient(item: Item) -> Inputs:
        # One realization with an erratic gradient must not outvote the others.
        grads = jax.grad(log_loss)(variables, item)
        return optax.clip_by_global_norm(0.5).update(grads, optax.EmptyState())[0]

    return jax.tree.map(lambda x: x.mean(0), lax.map(clipped_gradient, items))
