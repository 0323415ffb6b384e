"""Run a user's steps at every AP, with no way for data to pass between the APs."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pcmc.core.estimators.interface import OWN_FIELDS, Estimate, Observation, shape_fault
from pcmc.core.estimators.protocol.exchange import Steps
from pcmc.core.numerics.dependence import dependent_results, marked, vmap_axes
from pcmc.core.numerics.sealing import sealed
from pcmc.errors import ContractError


def at_every_ap(steps: Steps, observation: Observation, rounds: int) -> Steps:
    """The steps of all the APs of this observation, from those of one.

    An array that is computed from an AP's block is its own, and gets a first axis of APs. Any other
    is computed once for all.
    """
    private = jax.tree.leaves(_own_fields(observation))
    labels = (f"the protocol's `{name}`" for name in Steps._fields)
    remedy = "write it in plain JAX, or declare it with pcmc.declare"
    steps = Steps(
        *(sealed(label, step, remedy, private) for label, step in zip(labels, steps, strict=True))
    )
    own_fields = marked(_own_fields(observation), True)
    own_in_block = dataclasses.replace(marked(observation, False), **own_fields)
    one_block = _with_own_fields(observation, lambda x: x[:1])
    own_at_first, own_at_last = _own_in_states(steps, one_block, own_in_block, rounds)

    def mapped(
        step: Callable[..., Any], own_arguments: Any, own_results: Any
    ) -> Callable[..., Any]:
        axes = vmap_axes(own_arguments), vmap_axes(own_results)
        return jax.vmap(step, *axes, axis_size=len(observation.y))

    def start(observation: Observation) -> Any:
        blocks = _with_own_fields(observation, lambda x: x[:, None])
        return mapped(steps.start, (own_in_block,), own_at_first)(blocks)

    def finish(state: Any) -> Estimate:
        finish_each = mapped(steps.finish, (own_at_last,), Estimate(True, True, False))  # type: ignore[arg-type]
        channel, local, private = finish_each(state)
        return Estimate(channel[:, 0], None if local is None else local[:, 0], private)

    send = mapped(steps.send, (own_at_first,), True)
    receive = mapped(steps.receive, (own_at_first, False), own_at_last)
    return Steps(start, send, receive, finish, steps.combine)


def _own_fields(observation: Observation) -> dict[str, Array | None]:
    return {name: getattr(observation, name) for name in OWN_FIELDS}


def _with_own_fields(observation: Observation, change: Callable[[Array], Array]) -> Observation:
    return dataclasses.replace(observation, **jax.tree.map(change, _own_fields(observation)))


def _own_in_states(
    steps: Steps, block: Observation, own_in_block: Observation, rounds: int
) -> tuple[Any, Any]:
    """Check the steps, and find which arrays of the first and last states are an AP's own."""
    dtype = block.y.real.dtype
    state = jax.eval_shape(steps.start, block)
    message = jax.eval_shape(steps.send, state)
    if not getattr(message, "size", 0) or jnp.issubdtype(message.dtype, jax.dtypes.prng_key):
        raise ContractError(f"the protocol's `send` must give one array of numbers, not {message}")
    total = jax.ShapeDtypeStruct(
        message.shape, block.y.dtype if jnp.iscomplexobj(message) else dtype
    )
    broadcast = jax.eval_shape(steps.combine, total, jax.ShapeDtypeStruct((), dtype))
    next_state = jax.eval_shape(steps.receive, state, broadcast)
    if rounds > 1 and _form(next_state) != _form(state):
        raise ContractError(
            "the protocol's `receive` must keep the state's shapes and types, but turns "
            f"{_form(state)} into {_form(next_state)}; give `start`'s arrays those as well"
        )

    def after_round(is_own: Any) -> Any:
        sources = (is_own, marked(broadcast, False))
        return dependent_results(steps.receive, (state, broadcast), sources)

    first = dependent_results(steps.start, (block,), (own_in_block,))
    last = after_round(first)
    if rounds > 1:
        while (last := jax.tree.map(operator.or_, first, last)) != first:
            first, last = last, after_round(last)
    _check_finish(steps, next_state, last, block)
    return first, last


def _form(state: Any) -> str:
    return str(jax.tree.map(lambda x: f"{x.dtype}{list(x.shape)}", state))


def _check_finish(steps: Steps, state: Any, is_own: Any, block: Observation) -> None:
    estimate = jax.eval_shape(steps.finish, state)
    if not isinstance(estimate, Estimate):
        raise ContractError("the protocol's `finish` must return pcmc.Estimate(channel=...)")
    if fault := shape_fault(estimate, block):
        raise ContractError(f"the protocol's `finish` must return, for its one AP, {fault}")
    if dependent_results(steps.finish, (state,), (is_own,)).private_symbols:
        raise ContractError(
            "the protocol's `private_symbols` are computed from an AP's own block; make them from "
            "the broadcasts and the pilots alone, or return them as `local_symbols`"
        )
