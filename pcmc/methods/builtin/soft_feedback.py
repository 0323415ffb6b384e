"""APs decode together by expectation propagation, and are told more.

APs pool likelihood ratios and hear their sums; the central processor gets only the decisions.
"""

from jaxtyping import PRNGKeyArray

from pcmc.core.estimators.feedback.protocol import Protocol
from pcmc.core.estimators.feedback.soft import exchange_soft_symbols
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.guarantee import Guarantee, decisions_only
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.core.realization.messages import MessageSizes
from pcmc.methods.builtin.decision_feedback import DecisionFeedback, outcome_of
from pcmc.methods.contract import Cost, Parameters
from pcmc.methods.traffic import FLOAT_BITS

_BOX = "a trusted box that gives it only the signs of the last sum"
_TOLD = {
    False: "; the APs are also told the earlier sums, clipped",
    True: "; the APs are also told the earlier sums in full, from which users can be found",
}


def estimate(key: PRNGKeyArray, observation: Observation, *, protocol: Protocol) -> Outcome:
    return outcome_of(exchange_soft_symbols, key, observation, protocol)


class SoftFeedback(DecisionFeedback):
    label = "Soft feedback"
    traits = DecisionFeedback.traits._replace(tracks_by=None)

    def kernel(self) -> Kernel:
        return Kernel.of(estimate, protocol=self.protocol())

    def guarantee(self, parameters: Parameters) -> Guarantee:
        guarantee = super().guarantee(parameters) if self.has_two_servers else decisions_only(_BOX)
        return guarantee._replace(covers=guarantee.covers + _TOLD[self.has_two_servers])

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        """As many numbers come down as go up, but for the last round's decided bits."""
        last, early = super().message_sizes(Parameters(1)), parameters.rounds - 1
        sums = early * last.uplink_numbers * (self.setup.bits or FLOAT_BITS)
        return last._replace(
            uplink_numbers=parameters.rounds * last.uplink_numbers,
            downlink_bits=sums + last.downlink_bits,
            open_rounds=early,
        )

    def cost(self) -> Cost:
        each = self.setup.sizes.users * self.parameters().rounds
        return super().cost()._replace(effort=3 * each)
