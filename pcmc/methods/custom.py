"""A user's estimator as a method. It runs as a built-in one does; this checks it beforehand."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.core.estimators.interface import Estimate, Messages, shape_fault
from pcmc.core.model.signals import dft_pilots
from pcmc.core.numerics.host import callback_errors
from pcmc.core.privacy.guarantee import CLAIMED, COVERS, NOISELESS, SILENT, UNKNOWN, Guarantee, Kind
from pcmc.core.realization.block import Block
from pcmc.core.realization.kernel import Kernel
from pcmc.core.realization.messages import MessageSizes
from pcmc.errors import InputError
from pcmc.methods import calibration
from pcmc.methods.contract import Cost, Method, Parameters, Traits, Tuner, kernel_inputs
from pcmc.methods.declaration import declaration_of
from pcmc.methods.setup import Setup
from pcmc.methods.traffic import FLOAT_BITS
from pcmc.methods.user_function import UserFunction, trace


class CustomMethod(Method):
    """A method made of an estimator and whatever `pcmc.declare` says of it."""

    def __init__(self, setup: Setup, code: UserFunction) -> None:
        super().__init__(setup)
        self.code, self._declared = code, declaration_of(code.function)
        # What an audit found wrong with the declaration.
        self.refutation: str | None = None
        traced = traced_estimator(self, setup.sizes.data_slots)
        result = traced.out_info
        self._sizes = MessageSizes() if self._declared else None
        if self._declared and self._declared.sends:
            _check_messages(result, self)
            result, messages = result
            self._sizes = _sizes_of(messages, self)
        _check_estimate(result, setup)
        budget = ("privacy",) if self._declared else ("privacy.epsilon", "privacy.delta")
        self.traits = Traits(
            reads=(*budget, "knowledge", code.name),
            code=code.digest_of(traced, str(self._declared or "")),
            has_own_statistics=result.local_symbols is not None,
            tracks_by="own" if result.channel.ndim == 4 else None,
        )
        if self._declared and self._declared.from_pilots:
            _check_pilots_alone(self)
            # Where no payload is needed, blocks are drawn with one data slot.
            both = f"{self.traits.code}+{self.code_on(1)}"
            self.traits = self.traits._replace(basis="pilots", code=both)

    def code_on(self, data_slots: int) -> str:
        return self.code.digest_of(traced_estimator(self, data_slots))

    def kernel(self) -> Kernel:
        return Kernel(self.code.function, sends=self._declared.sends if self._declared else None)

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        return Parameters(self._declared.rounds if self._declared else 1)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        if self._declared is None:
            return UNKNOWN
        sends, sensitivity, rounds, _ = self._declared
        if sensitivity is None:
            guarantee = NOISELESS if sends else SILENT
        else:
            # Its messages are formed and used inside the estimator, where pcmc cannot round them.
            unrounded = dataclasses.replace(self.setup, bits=None)
            guarantee = calibration.exact(unrounded, rounds, sensitivity, COVERS)
        if self.refutation:
            return guarantee.refuted(self.refutation)
        return guarantee._replace(kind=Kind.CLAIMED, covers=f"{CLAIMED}: {guarantee.covers}")

    def message_sizes(self, parameters: Parameters) -> MessageSizes | None:
        return self._sizes

    def cost(self) -> Cost:
        """Unknown, so taken to be that of a costly built-in method."""
        return Cost(effort=15 * self.setup.sizes.users)


def traced_estimator(method: Method, data_slots: int) -> Any:
    """The estimator, traced on a block with so many data slots. One that tracks gets them all."""
    data_slots = method.setup.sizes.data_slots if method.tracks else data_slots
    shapes, key = method.setup.with_data_slots(data_slots), jax.eval_shape(jax.random.key, 0)
    inputs = dict.fromkeys(kernel_inputs(method, method.parameters()), shapes.epsilon)
    contract = (
        f"it must be a pure JAX function of ({', '.join(['key', 'observation', *inputs])}), and "
        f"take blocks of {data_slots} data slots"
    )
    label = f"estimator {method.setup.name}"
    return trace(label, contract, method.kernel().estimator, key, shapes, **inputs)


def _check_pilots_alone(method: Method) -> None:
    """Refuse an estimate that changes with the data slots of a made-up block."""
    setup, rng = method.setup, np.random.default_rng(0)
    shapes, sizes = setup.shapes, setup.sizes
    y = rng.normal(size=(2, *shapes.y.shape, 2)) @ [1, 1j]
    mask = rng.random(y.shape).argsort(2) < sizes.rf_chains
    for values in (y, mask):
        values[1, ..., : sizes.pilot_slots] = values[0, ..., : sizes.pilot_slots]
    plain = jax.tree.map(lambda like: jnp.full(like.shape, 0.5, like.dtype), shapes)
    for name in ("correlation", "basis"):
        if (like := getattr(shapes, name)) is not None:
            identity = jnp.broadcast_to(jnp.eye(sizes.antennas, dtype=like.dtype), like.shape)
            plain = dataclasses.replace(plain, **{name: identity})
    pilots = jnp.asarray(dft_pilots(sizes.users, sizes.pilot_slots), shapes.y.dtype)
    inputs = kernel_inputs(method, method.parameters())

    @jax.jit
    def channel(y: Array, mask: Array) -> Array:
        observation = dataclasses.replace(plain, y=y * mask, mask=mask, pilots=pilots)
        block = Block(jnp.zeros(2, jnp.uint32), observation, plain.gains)
        return method.kernel()(block, inputs).estimate.channel

    with callback_errors(f"estimator {setup.name}"):
        first, second = (np.asarray(channel(y[n].astype(shapes.y.dtype), mask[n])) for n in (0, 1))
    if not np.allclose(first, second, rtol=1e-4, atol=1e-5 * abs(first).max(), equal_nan=True):
        raise InputError(
            f"estimator {setup.name} declares from_pilots, but its channel changes with the data "
            "slots; use only y[..., :pilot_slots], or drop from_pilots"
        )


def _check_messages(result: Any, method: Method) -> None:
    name, sizes, sends = method.setup.name, method.setup.sizes, method.kernel().sends
    if type(result) is not tuple or len(result) != 2 or not isinstance(result[1], Messages):
        raise InputError(
            f"estimator {name} declares messages, so it must return "
            "(pcmc.Estimate(...), pcmc.Messages(...))"
        )
    uplink, first_axes = result[1].uplink, (method.parameters().rounds, sizes.aps)
    shape = getattr(uplink, "shape", ())
    if sends in ("per_user", "any"):
        wanted: tuple[int, ...] = (*first_axes, sizes.users) if sends == "per_user" else first_axes
        fits, form = shape[: len(wanted)] == wanted, f"of shape {wanted} + any"
    else:
        each = (sizes.slots, sizes.slots) if sends == "gram" else (sizes.users, sizes.data_slots)
        wanted = (*first_axes, *each)
        fits, form = shape == wanted and jnp.iscomplexobj(uplink), f"complex, of shape {wanted}"
    if not fits:
        raise InputError(
            f"estimator {name} sends {sends!r}, so its uplink must be {form} (rounds, APs, …), "
            f"not {uplink}"
        )


def _check_estimate(result: Any, setup: Setup) -> None:
    if not isinstance(result, Estimate):
        raise InputError(f"estimator {setup.name} must return pcmc.Estimate(channel=...)")
    if fault := shape_fault(result, setup.shapes):
        raise InputError(f"estimator {setup.name} must return {fault}")


def _sizes_of(messages: Messages, method: Method) -> MessageSizes:
    uplink = real_numbers(messages.uplink) // method.setup.sizes.aps
    if method.kernel().sends == "gram":
        uplink //= 2  # A Hermitian matrix has as many real numbers as entries.
    return MessageSizes(uplink, FLOAT_BITS * real_numbers(messages.downlink), quantised=False)


def real_numbers(arrays: Any) -> int:
    return sum(2 * x.size if jnp.iscomplexobj(x) else x.size for x in jax.tree.leaves(arrays))
