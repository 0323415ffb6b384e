"""Maximise a smooth function under smooth constraints, in pure JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from pcmc.core.numerics import loops
from pcmc.core.numerics.derivatives import refuse_second_derivative, variation
from pcmc.core.numerics.meshes import mark_varying, varying_axes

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


class _Reached(NamedTuple):
    """The loss and its gradient where a line search ended, under the names that Optax reads."""

    value: Array
    grad: Array


def _before_any_step(x: Array) -> _Reached:
    return _Reached(jnp.full_like(x[0], jnp.inf), jnp.zeros_like(x))


def _halve_until_lower(
    update: Array, state: _Reached, x: Array, *, value: Array, grad: Array, value_fn: Any
) -> tuple[Array, _Reached]:
    """A backtracking line search, with Armijo's condition."""

    def is_too_long(size: Array) -> Array:
        is_lower = value_fn(x + size * update) <= value + 1e-4 * size * (grad @ update)
        return ~is_lower & (size > jnp.finfo(x.dtype).eps)

    size = loops.while_loop(is_too_long, lambda size: size / 2, jnp.ones_like(value))
    return size * update, _Reached(*jax.value_and_grad(value_fn)(x + size * update))


def maximise(problem: Problem, start: Float[Array, " size"], data: Any) -> Float[Array, " size"]:
    """A local maximum, by L-BFGS on an augmented Lagrangian. Constraints hold to about 1e-5.

    It is differentiable once in `data`, by the implicit function theorem.
    """
    import optax  # Slow to import, and most runs never optimise.

    def lagrangian(x: Array, data: Any, multipliers: Array, penalty: Array) -> Array:
        objective, excess = problem(x, data)
        pressure = jnp.maximum(multipliers + penalty * excess, 0)
        return jnp.sum(pressure**2 - multipliers**2) / (2 * penalty) - objective

    axes = varying_axes((data, start))
    fixed, start = mark_varying(lax.stop_gradient((data, start)), axes)
    solver = optax.lbfgs(memory_size=_MEMORY)
    if axes:
        # Optax's line searches, and its reuse of their last value, fail under `shard_map`.
        halving = optax.GradientTransformationExtraArgs(_before_any_step, _halve_until_lower)
        solver = optax.lbfgs(memory_size=_MEMORY, linesearch=halving)
    tolerance = jnp.finfo(start.dtype).eps ** 0.4

    def one_stage(state: tuple[Array, Array], penalty: Array) -> tuple[Any, Array]:
        x, multipliers = state

        def loss(x: Array) -> Array:
            return lagrangian(x, fixed, multipliers, penalty)

        def step(search: _Search) -> _Search:
            x = search.x
            if axes:
                value, grad = jax.value_and_grad(loss)(x)
            else:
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
        x = loops.while_loop(is_unfinished, step, mark_varying(first, axes)).x
        return (x, jnp.maximum(multipliers + penalty * problem(x, fixed)[1], 0)), multipliers

    penalties = mark_varying(jnp.asarray(_PENALTIES, start.dtype), axes)
    initial = (start, jnp.zeros_like(jax.eval_shape(problem, start, fixed)[1]))
    (best, _), multipliers = loops.scan(one_stage, initial, penalties)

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
