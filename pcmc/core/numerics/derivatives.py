"""Tools for derivative rules, and errors in place of derivatives that would be wrong.

Reverse mode through a `scan` removes every `custom_jvp` that a rule calls. A rule that calls its
own function would then have a wrong derivative, with no error.
"""

import functools
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from pcmc.errors import InputError


def variation(x: Array) -> Array:
    """Zero, with the derivative of x."""
    return x - lax.stop_gradient(x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def refuse_derivative(arrays: Any, message: str) -> Any:
    """The identity. Differentiating it raises an `InputError` with this message."""
    return arrays


@refuse_derivative.defjvp
def _refuse(message: str, primals: Any, tangents: Any) -> NoReturn:
    raise InputError(message)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def refuse_second_derivative(x: Array, message: str) -> Array:
    """The identity. Differentiating it twice raises an `InputError` with this message."""
    return x


@refuse_second_derivative.defjvp
def _first_derivative(
    message: str, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # Exactly 0, with a derivative of NaN: the fallback for when a `scan` removes the refusal.
    zero = 0 * jnp.sqrt(variation(refuse_derivative(primals[0], message)))
    return primals[0], (1 + zero) * tangents[0]
