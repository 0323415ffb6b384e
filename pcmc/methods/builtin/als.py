"""Private alternating least squares, without the gains."""

from typing import Annotated

from jaxtyping import Array, PRNGKeyArray
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key
from pcmc.config.values import Integer, Section
from pcmc.core.estimators.als import alternate
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.privacy.mechanism import CLIPPED_SENSITIVITY
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.core.realization.messages import MessageSizes, SentMessages
from pcmc.methods import calibration
from pcmc.methods.contract import Cost, Method, Parameters, Traits, Tuner
from pcmc.methods.traffic import FLOAT_BITS


class AlsSettings(Section):
    rounds: Annotated[Integer, Field(ge=1, le=100)] = key(3, "its releases, which share the budget")


def estimate(
    key: PRNGKeyArray, observation: Observation, *, noise_std: Array, rounds: int, bits: int | None
) -> Outcome:
    amplitude = observation.noise_variance**0.5
    result, messages, error = alternate(key, observation, amplitude, noise_std, rounds, bits)
    return Outcome(result, SentMessages(messages.uplink, "symbols"), error=error)


class PrivateAls(Method):
    label = "Private ALS"
    settings = (
        Setting(
            "als", AlsSettings, key(AlsSettings(), "the method `als`", affects=Affects.SOME_SCORES)
        ),
    )
    traits = Traits(needs=frozenset({"noise", "own_pilots"}), reads=("privacy",))

    def kernel(self) -> Kernel:
        return Kernel.of(estimate, rounds=self.parameters().rounds, bits=self.setup.bits)

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        return Parameters(self.setup.settings["als"].rounds)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self.setup, parameters.rounds, CLIPPED_SENSITIVITY)

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        """Soft symbols go up, and their sum comes down."""
        numbers = parameters.rounds * 2 * self.setup.sizes.users * self.setup.sizes.data_slots
        return MessageSizes(numbers, FLOAT_BITS * numbers, parameters.rounds)

    def cost(self) -> Cost:
        sizes, fits = self.setup.sizes, self.parameters().rounds + 1
        return Cost(2 * fits * sizes.users, sizes.per_user_and_sample() | sizes.per_pair_of_users())
