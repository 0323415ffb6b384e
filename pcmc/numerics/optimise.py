"""Maximise a smooth function under smooth constraints, in pure JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

# From the variables and the data: the objective, and values that must not be above zero.
Problem = Callable[[Array, Any], tuple[Array, Array]]

_PENALTIES = (1.0, 3.0, 10.0, 10.0, 30.0, 30.0, 100.0, 100.0, 300.0, 1000.0)
_MOST_STEPS, _MEMORY = 150, 10


def maximise(problem: Problem, start: Float[Array, " size"], data: Any) -> Float[Array, " size"]:
    """A local maximum, by L-BFGS on an augmented Lagrangian. Constraints hold to about 1e-5.

    It is differentiable in `data`, by the implicit function theorem.
    """
    import optax  # Slow to import, and most runs never optimise.

    def lagrangian(x: Array, data: Any, multipliers: Array, penalty: Array) -> Array:
        objective, excess = problem(x, data)
        pressure = jnp.maximum(multipliers + penalty * excess, 0)
        return jnp.sum(pressure**2 - multipliers**2) / (2 * penalty) - objective

    fixed, start = lax.stop_gradient((data, start))
    solver = optax.lbfgs(memory_size=_MEMORY)
    tolerance = jnp.finfo(start.dtype).eps ** 0.4

    def one_stage(state: tuple[Array, Array], penalty: Array) -> tuple[Any, Array]:
        x, multipliers = state

        def loss(x: Array) -> Array:
            return lagrangian(x, fixed, multipliers, penalty)

        def step(state: tuple[Array, Any]) -> tuple[Array, Any]:
            x, opt_state = state
            value, grad = optax.value_and_grad_from_state(loss)(x, state=opt_state)
            update, opt_state = solver.update(
                grad, opt_state, x, value=value, grad=grad, value_fn=loss
            )
            # A line search that rounding has defeated must not undo the progress so far.
            is_better = optax.tree.get(opt_state, "value") <= value
            return jnp.where(is_better, x + update, x), opt_state

        def is_unfinished(state: tuple[Array, Any]) -> Array:
            count, grad = (optax.tree.get(state[1], name) for name in ("count", "grad"))
            return (count == 0) | ((count < _MOST_STEPS) & (jnp.abs(grad).max() > tolerance))

        x = lax.while_loop(is_unfinished, step, (x, solver.init(x)))[0]
        return (x, jnp.maximum(multipliers + penalty * problem(x, fixed)[1], 0)), multipliers

    penalties = jnp.asarray(_PENALTIES, start.dtype)
    initial = (start, jnp.zeros_like(jax.eval_shape(problem, start, fixed)[1]))
    (best, _), multipliers = lax.scan(one_stage, initial, penalties)

    def gradient(x: Array, data: Any) -> Array:
        return jax.grad(lagrangian)(x, data, multipliers[-1], penalties[-1])

    def curvature(direction: Array) -> Array:
        # Damped, since the optimum need not be unique.
        return (
            jax.jvp(lambda x: gradient(x, fixed), (best,), (direction,))[1] + tolerance * direction
        )

    # Zero, with the derivative of a Newton step.
    residual = gradient(best, data)
    change = residual - lax.stop_gradient(residual)
    return best - jax.scipy.sparse.linalg.cg(curvature, change, tol=tolerance)[0]
