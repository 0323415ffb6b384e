"""The analytic Gaussian mechanism (Balle and Wang, 2018), solved for the noise or for ε.

With μ = sensitivity/deviation and a = ε/μ − μ/2, the mechanism's exact δ is

    δ = Φ(−a) − e^ε Φ(−a − μ) = φ(a)·(R(a) − R(a + μ)),

where R is Mills' ratio. The second form has no e^ε, and a stays within ±12 for every ε, so
both directions are a bisection in a. T adaptive rounds compose exactly to one with √T·μ.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float

from pcmc.core.numerics import loops
from pcmc.core.numerics.checks import Scalar, checked, require
from pcmc.core.numerics.derivatives import variation
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE, POSITIVE, PROBABILITY, nan_unless

_REACH = 12.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@checked(epsilon=POSITIVE, delta=PROBABILITY, sensitivity=NON_NEGATIVE, rounds=COUNT)
def gaussian_noise_std(
    epsilon: Scalar, delta: Scalar, *, sensitivity: Scalar = 1.0, rounds: Scalar = 1
) -> Float[Array, ""]:
    """The least Gaussian noise that makes some releases (ε, δ)-private together.

    It solves δ = Φ(μ/2 − ε/μ) − e^ε·Φ(−μ/2 − ε/μ), with μ = √T·Δ/σ (Balle and Wang, ICML 2018).

    Args:
        epsilon: ε > 0.
        delta: δ, from 1e-30 to below 1.
        sensitivity: Δ > 0: the most that one round's release can move, in Euclidean norm.
        rounds: T ≥ 1 adaptive releases; they compose exactly to one of sensitivity √T·Δ.

    Returns:
        σ for each real number of each round, in the units of `sensitivity`.

    Examples:
        >>> import pcmc
        >>> round(float(pcmc.gaussian_noise_std(1.0, 1e-5)), 2)
        3.73
    """
    _check_delta(delta)
    deviation = sensitivity * rounds**0.5 / _largest_ratio(epsilon, delta)
    return nan_unless(deviation, epsilon > 0, *_in_range(delta, sensitivity, rounds))


@checked(noise_std=NON_NEGATIVE, delta=PROBABILITY, sensitivity=NON_NEGATIVE, rounds=COUNT)
def gaussian_epsilon(
    noise_std: Scalar, delta: Scalar, *, sensitivity: Scalar = 1.0, rounds: Scalar = 1
) -> Float[Array, ""]:
    """The least ε that some Gaussian releases satisfy together.

    It solves δ = Φ(μ/2 − ε/μ) − e^ε·Φ(−μ/2 − ε/μ), with μ = √T·Δ/σ (Balle and Wang, ICML 2018).

    Args:
        noise_std: σ ≥ 0 for each real number of each round, in the units of `sensitivity`.
        delta: δ, from 1e-30 to below 1.
        sensitivity: Δ > 0: the most that one round's release can move, in Euclidean norm.
        rounds: T ≥ 1 adaptive releases; they compose exactly to one of sensitivity √T·Δ.

    Returns:
        ε; infinite without noise.

    Examples:
        >>> import pcmc
        >>> round(float(pcmc.gaussian_epsilon(3.73, 1e-5)), 2)
        1.0
    """
    _check_delta(delta)
    noiseless = noise_std == 0
    ratio = sensitivity * rounds**0.5 / jnp.where(noiseless, 1, noise_std)
    epsilon = jnp.where(noiseless, jnp.inf, _smallest_epsilon(ratio, delta))
    return nan_unless(epsilon, noise_std >= 0, *_in_range(delta, sensitivity, rounds))


def _check_delta(delta: Scalar) -> None:
    if not isinstance(delta, jax.core.Tracer):
        require(float(delta) >= 1e-30, f"`delta` must be from 1e-30 to below 1, not {delta}")


def _in_range(delta: Scalar, sensitivity: Scalar, rounds: Scalar) -> tuple[Array | bool, ...]:
    return delta >= 1e-30, delta < 1, sensitivity >= 0, rounds >= 1


@jax.jit
def _largest_ratio(epsilon: Scalar, delta: Scalar) -> Array:
    def ratio(a: Array, epsilon: Array | float) -> Array:
        # √(a² + 2ε) − a, arranged so that nothing cancels for either sign of a.
        total = jnp.sqrt(a**2 + 2 * epsilon) + jnp.where(a > 0, a, -a)
        return jnp.where(a > 0, 2 * epsilon / total, total)

    a = _solve(lambda a, epsilon: _log_delta(a, ratio(a, epsilon)), epsilon, jnp.log(delta))
    return ratio(a, epsilon)


@jax.jit
def _smallest_epsilon(ratio: Array, delta: Scalar) -> Array:
    a = _solve(_log_delta, ratio, jnp.log(delta))
    return jnp.maximum(ratio * (a + ratio / 2), 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(function: Callable[[Array, Array], Array], given: Array, target: Array) -> Array:
    """The a at which `function(a, given)`, which falls with a, equals the target."""

    def halve(index: Array, centre: Array) -> Array:
        step = jnp.ldexp(jnp.full_like(centre, _REACH / 2), -index)
        return centre + jnp.where(function(centre, given) > target, step, -step)

    return loops.fori_loop(0, 64, halve, jnp.zeros((), jnp.result_type(given * target)))


@_solve.defjvp
def _root_tangent(
    function: Callable[[Array, Array], Array],
    primals: tuple[Array, Array],
    tangents: tuple[Array, Array],
) -> tuple[Array, Array]:
    given, target = primals
    root = _solve(function, given, target)
    # A Newton step of size zero, which keeps the root's derivative where a `scan` would lose it.
    value, slope = jax.value_and_grad(function)(root, given)
    root -= jnp.nan_to_num(variation(value - target) / slope)
    change = jax.jvp(lambda given: function(root, given), (given,), tangents[:1])[1]
    return root, (tangents[1] - change) / jax.grad(function)(root, given)


def _log_delta(a: Array, ratio: Array) -> Array:
    # For small μ the difference of Mills' ratios cancels, so integrate −R′ = 1 − x·R instead.
    # Not `minimum` and `maximum`, which would halve the derivative at μ = 0.5.
    is_small = ratio < 0.5
    width, wide = jnp.where(is_small, ratio, 0.5), jnp.where(is_small, 0.5, ratio)
    points = a + width * jnp.asarray((_NODES + 1) / 2, a.dtype)
    integral = width / 2 * jnp.sum(jnp.asarray(_WEIGHTS, a.dtype) * (1 - points * _mills(points)))
    difference = jnp.where(is_small, integral, _mills(a) - _mills(a + wide))
    return jnp.log(difference) - a**2 / 2 - math.log(2 * math.pi) / 2


def _mills(x: Array) -> Array:
    # JAX's erfcx underflows to zero in a narrow band, so large x takes a continued fraction.
    far = fraction = jnp.maximum(x, 10)
    for depth in range(12, 0, -1):
        fraction = far + depth / fraction
    near = math.sqrt(math.pi / 2) * special.erfcx(jnp.minimum(x, 11) / math.sqrt(2))
    return jnp.where(x > 10.5, 1 / fraction, near)
