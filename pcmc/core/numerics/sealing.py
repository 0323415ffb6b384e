"""Refuse a function of one AP that could see the others when it is mapped over all."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from pcmc.errors import ContractError
from pcmc.fingerprints import all_equations


def sealed(label: str, function: Any) -> Callable[..., Any]:
    """The function, refused if it does anything that `vmap` would not keep apart.

    Under `jit` it never holds the other APs' values, and nothing that it stores can be used later.
    """
    compiled = jax.jit(functools.partial(function))

    def call(*arguments: Any) -> Any:
        program = jax.make_jaxpr(compiled)(*arguments)
        if way_out := next(filter(None, map(_way_out, all_equations(program.jaxpr))), None):
            raise ContractError(
                f"{label} uses {way_out}, which could pass data between APs; write it in plain JAX"
            )
        return compiled(*arguments)

    return call


def _way_out(equation: Any) -> str | None:
    name = equation.primitive.name
    # These return nothing, so that `jax.debug.print` stays of use.
    if name in ("debug_callback", "debug_print"):
        return None
    if "callback" in name or name == "ffi_call":
        return "a callback"
    if name in ("get", "swap", "addupdate"):
        return "a mutable array"
    if name == "custom_vmap_call":
        # pcmc's own eigensolver has such a rule, which takes the matrices in turn.
        steps = {each.primitive.name for each in equation.params["call"].eqns}
        return None if steps == {"eigh"} else "a custom vmap rule"
    return None
