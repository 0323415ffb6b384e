"""Maximise a smooth function under smooth constraints, in pure JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from pcmc.core.numerics.derivatives import refuse_second_derivative, variation

# From the variables and the data: the objective, and values that must not be above zero.
Problem = Callable[[Array, Any], tuple[Array, Array]]

_PENALTIES = (1.0, 3.0, 10.0, 10.0, 30.0, 30.0, 100.0, 100.0, 300.0, 1000.0)
_MOST_STEPS, _MEMORY = 150, 10
_ONCE = (
    "powers that an optimiser finds have no second derivative; take differences of the gradient, "
    "or hold the powers fixed with jax.lax.stop_gradient on the optimiser's inputs"
)


class _Search(NamedTuple):
    x: Array
    opt_state: Any
    steps: Array
    is_over: Array


def maximise(problem: Problem, start: Float[Array, " size"], data: Any) -> Float[Array, " size"]:
    """A local maximum, by L-BFGS on an augmented Lagrangian. Constraints hold to about 1e-5.

    It is differentiable once in `data`, by the implicit function theorem.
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

        def step(search: _Search) -> _Search:
            x = search.x
            value, grad = optax.value_and_grad_from_state(loss)(x, state=search.opt_state)
            update, opt_state = solver.update(
                grad, search.opt_state, x, value=value, grad=grad, value_fn=loss
            )
            # A failed line search leaves the value and slope of a point that is not taken, and
            # later steps would be measured against those. So the solver starts afresh.
            is_better = (optax.tree.get(opt_state, "value") <= value) & jnp.isfinite(update).all()
            is_flat = jnp.abs(optax.tree.get(opt_state, "grad")).max() <= tolerance
            was_fresh = optax.tree.get(search.opt_state, "count") == 0
            x, opt_state = optax.tree.where(is_better, (x + update, opt_state), (x, solver.init(x)))
            return _Search(x, opt_state, search.steps + 1, jnp.where(is_better, is_flat, was_fresh))

        def is_unfinished(search: _Search) -> Array:
            return (search.steps < _MOST_STEPS) & ~search.is_over

        first = _Search(x, solver.init(x), jnp.zeros((), int), jnp.zeros((), bool))
        x = lax.while_loop(is_unfinished, step, first).x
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
    change = variation(refuse_second_derivative(gradient(best, data), _ONCE))
    newton = jax.scipy.sparse.linalg.cg(curvature, change, tol=tolerance)[0]
    # Marked before and after `cg`: in a `scan`, each mark alone misses one mode of derivative.
    return best - refuse_second_derivative(newton, _ONCE)
