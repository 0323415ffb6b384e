"""Learn Frank-Wolfe's radius and step sizes by differentiating the NMSE through the rounds."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array

from pcmc.engine.cell import Cell, Setting, orders
from pcmc.engine.trial import Draw, Order, Score, Stream
from pcmc.errors import InputError
from pcmc.estimators.kernels import Knobs

_REALIZATIONS_PER_STEP = 2
_LEARNING_RATE = 0.12


def learn_setting(cell: Cell, start: Setting, first_index: int) -> Setting:
    """Descend from `start`, keeping its T and therefore its noise."""
    steps = cell.config.fw.gradient_steps
    options = dataclasses.replace(cell.score.options, eigensolver="damped")
    score = Score(cell.method.kernel, options)
    knobs = jax.tree.map(lambda x: x[0], cell.knobs([start]))
    printed = np.clip(knobs.step_sizes[: start.rounds], 1e-3, 0.9)
    parameters = {"radius": jnp.zeros((), printed.dtype), "steps": jnp.log(printed / (1 - printed))}
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))
    memory = optimiser.init(parameters)
    update = jax.jit(optimiser.update)
    for step in range(steps):
        indices = first_index + step * _REALIZATIONS_PER_STEP + np.arange(_REALIZATIONS_PER_STEP)
        batch = orders(cell.scene, Stream.TUNING, indices)
        slopes = _gradient(cell.draw, score, parameters, knobs._replace(iterations=None), batch)
        changes, memory = update(slopes, memory)
        parameters = optax.apply_updates(parameters, changes)
    ratio = start.radius_ratio * float(np.exp(parameters["radius"]))
    sizes = tuple(np.asarray(jax.nn.sigmoid(parameters["steps"]), float).tolist())
    if not np.isfinite([ratio, *sizes]).all():
        raise InputError(
            f"the gradient of {cell.name} overflowed; use fw.tuner=grid or fewer iterations"
        )
    return Setting(start.rounds, ratio, sizes)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _gradient(
    draw: Draw, score: Score, parameters: dict[str, Array], knobs: Knobs, batch: Order
) -> dict[str, Array]:
    def log_nmse(parameters: dict[str, Array], order: Order) -> Array:
        tried = knobs._replace(
            radius_ratio=knobs.radius_ratio * jnp.exp(parameters["radius"]),
            step_sizes=jax.nn.sigmoid(parameters["steps"]),
        )
        return jnp.log(score(draw(order), tried)["nmse"])

    def clipped_slope(order: Order) -> dict[str, Array]:
        # One realization with an erratic gradient must not outvote the others.
        slope = jax.grad(log_nmse)(parameters, order)
        return optax.clip_by_global_norm(0.5).update(slope, optax.EmptyState())[0]

    return jax.tree.map(lambda x: x.mean(0), lax.map(clipped_slope, batch))
