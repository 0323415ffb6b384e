"""Learn a method's parameters by differentiating its NMSE."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array

from pcmc.engine.realization import Draw, Score, stages
from pcmc.methods.base import Inputs, Kernel
from pcmc.plan.drops import Drop, Stream
from pcmc.plan.simulation import Simulation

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
    draw = stages(simulation, Stream.TUNING)[0]
    inputs, variables = simulation.scene.at_precision(jax.tree.map(np.asarray, (inputs, start)))
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))
    memory = optimiser.init(variables)
    update = jax.jit(optimiser.update)
    for step in range(steps):
        indices = first_index + step * _REALIZATIONS_PER_STEP + np.arange(_REALIZATIONS_PER_STEP)
        drops = simulation.drops(Stream.TUNING, indices)
        slopes = _gradient(draw, Score(kernel), apply, variables, inputs, drops)
        changes, memory = update(slopes, memory)
        variables = optax.apply_updates(variables, changes)
    return variables


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _gradient(
    draw: Draw, score: Score, apply: _Apply, variables: Inputs, inputs: Inputs, drops: Drop
) -> Inputs:
    def log_nmse(variables: Inputs, drop: Drop) -> Array:
        return jnp.log(score(draw(drop), apply(inputs, variables))["nmse"])

    def clipped_slope(drop: Drop) -> Inputs:
        # One realization with an erratic gradient must not outvote the others.
        slope = jax.grad(log_nmse)(variables, drop)
        return optax.clip_by_global_norm(0.5).update(slope, optax.EmptyState())[0]

    return jax.tree.map(lambda x: x.mean(0), lax.map(clipped_slope, drops))
