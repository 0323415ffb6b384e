"""A user's `PrivateProtocol` as a method, whose guarantee is exact."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Messages, Observation
from pcmc.core.estimators.protocol.public import PrivateProtocol, run_protocol
from pcmc.core.numerics.dependence import dependent_results, marked
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.privacy.mechanism import CLIPPED_SENSITIVITY
from pcmc.core.realization.kernel import Kernel
from pcmc.core.realization.messages import MessageSizes
from pcmc.errors import ContractError, InputError
from pcmc.methods import calibration
from pcmc.methods.contract import Cost, Method, Parameters, Traits, Tuner
from pcmc.methods.custom import CustomMethod, real_numbers, traced_estimator
from pcmc.methods.declaration import declaration_of
from pcmc.methods.setup import Setup
from pcmc.methods.traffic import FLOAT_BITS
from pcmc.methods.user_function import UserFunction

# What a plugin's options may set.
_OPTIONS = ("rounds", "clip", "budget")


def own_method(setup: Setup, code: UserFunction) -> Method:
    """The method of a user's estimator or protocol."""
    protocol = protocol_of(code)
    return CustomMethod(setup, code) if protocol is None else ProtocolMethod(setup, code, protocol)


class ProtocolMethod(Method):
    def __init__(self, setup: Setup, code: UserFunction, protocol: PrivateProtocol) -> None:
        super().__init__(setup)
        self._code, self._protocol = code, protocol
        traced = self._traced(setup.sizes.data_slots)
        estimate, messages = traced.out_info
        self._sizes = MessageSizes(
            uplink_numbers=real_numbers(messages.uplink) // setup.sizes.aps,
            downlink_bits=FLOAT_BITS * real_numbers(messages.downlink),
            scales=protocol.rounds,
        )
        self.traits = Traits(
            reads=("privacy", "knowledge", code.name),
            code=code.digest_of(traced),
            has_own_statistics=estimate.local_symbols is not None,
            tracks_by="own" if estimate.channel.ndim == 4 else None,
        )

    def _traced(self, data_slots: int) -> Any:
        try:
            return traced_estimator(self, data_slots)
        except ContractError as error:
            raise ContractError(f"in {self._code.name}, {error}") from error

    def code_on(self, data_slots: int) -> str:
        return self._code.digest_of(self._traced(data_slots))

    def kernel(self) -> Kernel:
        return Kernel(_estimator(self._protocol, self.setup.bits), sends="any")

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        return Parameters(self._protocol.rounds)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self.setup, parameters.rounds, CLIPPED_SENSITIVITY)

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        return self._sizes

    def cost(self) -> Cost:
        sizes = self.setup.sizes
        each_round = sizes.aps * self._sizes.uplink_numbers // self._protocol.rounds
        return Cost(15 * sizes.users, {"APs × the numbers in a message": each_round})

    def uses(self, field: str) -> bool:
        """Whether its estimate is computed from this field of the observation."""
        shapes, key = self.setup.shapes, jax.eval_shape(jax.random.key, 0)
        sources = dataclasses.replace(marked(shapes, False), **{field: True})

        def estimate(key: PRNGKeyArray, observation: Observation, noise_std: Array) -> Estimate:
            return run_protocol(self._protocol, key, observation, noise_std).estimate

        flags = dependent_results(estimate, (key, shapes, shapes.epsilon), (False, sources, False))
        return any(flags)


# Cached, so that all points of a sweep share one compilation.
@functools.lru_cache(maxsize=16)
def _estimator(protocol: PrivateProtocol, bits: int | None) -> Callable[..., Any]:
    return functools.partial(_estimate, protocol, bits)


def _estimate(
    protocol: PrivateProtocol,
    bits: int | None,
    key: PRNGKeyArray,
    observation: Observation,
    *,
    noise_std: Array,
) -> tuple[Estimate, Messages]:
    estimate, messages, _ = run_protocol(protocol, key, observation, noise_std, bits)
    return estimate, messages


@functools.lru_cache(maxsize=16)
def protocol_of(code: UserFunction) -> PrivateProtocol | None:
    """The protocol that a plugin is or returns, with its options; None for any other estimator."""
    given, options = code.instance_of(PrivateProtocol)
    if given is None:
        return None
    if type(given).__call__ is not PrivateProtocol.__call__ or declaration_of(code.function):
        raise InputError(
            f"{code.name} is a PrivateProtocol, which pcmc runs and accounts for itself; drop its "
            "pcmc.declare or its own __call__"
        )
    if unknown := sorted(options.keys() - set(_OPTIONS)):
        raise InputError(
            f"{code.name} has no option {unknown[0]}; a protocol takes {', '.join(_OPTIONS)}, "
            "and a function that returns one takes any"
        )
    fields = {each.name: getattr(given, each.name) for each in dataclasses.fields(PrivateProtocol)}
    return PrivateProtocol(**fields | options)
