"""Refuse a function of one AP that could see the others when it is mapped over all."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax

from pcmc.errors import ContractError
from pcmc.fingerprints import all_equations


def sealed(
    label: str, function: Any, remedy: str, private: Sequence[Any] = ()
) -> Callable[..., Any]:
    """The function, refused if it does anything that `vmap` would not keep apart.

    Under `jit` it never holds the other APs' values, and nothing that it stores can be used
    later. Nor may it close over the `private` arrays, which hold all the APs' data.
    """
    compiled = jax.jit(functools.partial(function))

    def call(*arguments: Any) -> Any:
        program = jax.make_jaxpr(compiled)(*arguments)
        if operation := next(
            filter(None, map(_forbidden_operation, all_equations(program.jaxpr))), None
        ):
            raise ContractError(
                f"{label} uses {operation}, which could pass data between APs; {remedy}"
            )
        if any(value is array for value in _captured(program) for array in private):
            raise ContractError(
                f"{label} reads the observation of all APs from outside; use the one that `start` "
                "is given"
            )
        return compiled(*arguments)

    return call


def _captured(program: Any) -> list[Any]:
    """The values that a traced function closes over."""
    inner = (x for each in all_equations(program.jaxpr) for x in jax.tree.leaves(each.params))
    return [value for each in (program, *inner) for value in getattr(each, "consts", ())]


def _forbidden_operation(equation: Any) -> str | None:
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
