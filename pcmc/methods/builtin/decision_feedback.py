"""APs decode together, and reveal only the decisions."""

import math
from typing import Annotated

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key
from pcmc.config.values import Integer, Section
from pcmc.core.estimators.feedback.protocol import Comparison, Exchange, Protocol, decode
from pcmc.core.estimators.feedback.rounds import exchange_decisions
from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.model.signals import amplitudes
from pcmc.core.privacy.guarantee import DECISIONS_ONLY, TWO_SERVERS, Guarantee
from pcmc.core.privacy.two_servers import ring_bits
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.core.realization.messages import MessageSizes, PooledRatios
from pcmc.core.receiver.likelihood import ratio_step
from pcmc.errors import InputError
from pcmc.methods.contract import Cost, Method, Parameters, Traits, Tuner
from pcmc.methods.traffic import ratios_per_symbol


class FeedbackSettings(Section):
    rounds: Annotated[Integer, Field(ge=1, le=100)] = key(
        4, "of decoding together", label="Feedback rounds"
    )
    comparison: Comparison = key("box", "who finds the signs; `two_servers` needs `fronthaul.bits`")


def estimate(
    key: PRNGKeyArray, observation: Observation, *, protocol: Protocol, mode_count: int | None
) -> Outcome:
    modes = observation.modes(mode_count) if mode_count else None
    return outcome_of(exchange_decisions, key, observation, protocol, modes)


def outcome_of(
    exchange: Exchange,
    key: PRNGKeyArray,
    observation: Observation,
    protocol: Protocol,
    modes: Array | None = None,
) -> Outcome:
    (channel, symbols), sent = decode(
        exchange,
        key,
        observation.y,
        observation.mask,
        observation.pilots,
        gains=observation.gains,
        noise_variance=observation.noise_variance,
        correlation=observation.correlation,
        chains=observation.rf_chains,
        protocol=protocol,
        modes=modes,
    )
    width = ring_bits(len(channel), protocol.bits or 1)
    return Outcome(
        Estimate(channel, private_symbols=symbols),
        PooledRatios(
            sent.ratios, sent.broadcasts, symbols, sent.servers, width, ratio_step(protocol.bits)
        ),
        known=jnp.concatenate([observation.pilots, symbols], 1),
        ratios=sent.ratios[-1].sum(3),
        modes=modes,
    )


class DecisionFeedback(Method):
    label = "Decision feedback"
    settings = (
        Setting(
            "feedback",
            FeedbackSettings,
            key(
                FeedbackSettings(),
                "`decision_feedback` and `soft_feedback`",
                affects=Affects.SOME_SCORES,
            ),
        ),
    )
    traits = Traits(needs=frozenset({"gains", "noise"}), reads=("knowledge",), tracks_by="modes")

    @property
    def has_two_servers(self) -> bool:
        return self.setup.settings["feedback"].comparison == "two_servers"

    def kernel(self) -> Kernel:
        return Kernel.of(estimate, protocol=self.protocol(), mode_count=self.setup.mode_count)

    def protocol(self) -> Protocol:
        setup, feedback = self.setup, self.setup.settings["feedback"]
        if self.has_two_servers and setup.bits is None:
            raise InputError(
                "two servers compare whole numbers; set fronthaul.bits=4 (or --bits 4), and keep "
                f"{setup.name} out of fronthaul.unquantised"
            )
        modulation = setup.shapes.modulation
        return Protocol(feedback.rounds, setup.bits, modulation, feedback.comparison)

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        return Parameters(self.setup.settings["feedback"].rounds)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return TWO_SERVERS if self.has_two_servers else DECISIONS_ONLY

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        """Ratios go up, on a fixed scale. Decided bits come down."""
        sizes, modulation = self.setup.sizes, self.setup.shapes.modulation
        symbols = parameters.rounds * sizes.users * sizes.data_slots
        ratios = symbols * ratios_per_symbol(modulation)
        decided_bits = symbols * 2 * int(math.log2(len(amplitudes(modulation))))
        return MessageSizes(ratios, decided_bits, shared=self.has_two_servers)

    def cost(self) -> Cost:
        sizes = self.setup.sizes
        users = self.setup.expanded_sizes.users
        arrays = sizes.per_user_and_sample() | self.setup.normal_equations()
        return Cost(8 * users, arrays)
