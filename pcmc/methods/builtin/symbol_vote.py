"""APs vote on the payload under noise."""

import functools
from typing import Annotated

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key
from pcmc.config.values import Integer, Section
from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.semi_blind.local import gather_samples
from pcmc.core.estimators.semi_blind.tally import voted_slots
from pcmc.core.estimators.semi_blind.vote import VOTE_MODULATIONS, run_vote
from pcmc.core.privacy.guarantee import Guarantee
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.core.realization.messages import Ballots, MessageSizes
from pcmc.errors import InputError
from pcmc.methods import calibration
from pcmc.methods.contract import Cost, Method, Parameters, Traits, Tuner
from pcmc.methods.traffic import FLOAT_BITS

# A kernel is compiled for a multiple of this many voted slots, so that most budgets share one.
_SLOTS_STEP = 35


class VoteSettings(Section):
    rounds: Annotated[Integer, Field(ge=1, le=100)] = key(
        5, "its releases, which share the budget", label="Voting rounds"
    )


def estimate(
    key: PRNGKeyArray,
    observation: Observation,
    *,
    noise_std: Array,
    rounds: int,
    bits: int | None,
    most_voted: int | None,
) -> Outcome:
    pilots, deviation = observation.pilots, len(observation.y) ** 0.5 * noise_std
    samples, unit = gather_samples(
        observation.y,
        observation.mask,
        pilots,
        observation.gains,
        observation.noise_variance,
        observation.rf_chains,
    )
    vote, ballots, error = run_vote(
        key, samples, unit, pilots, deviation, rounds, observation.modulation, bits, most_voted
    )
    result = Estimate(vote.channel, private_symbols=vote.symbols)
    return Outcome(result, Ballots(ballots, deviation), error=error)


class SymbolVote(Method):
    label = "Symbol vote"
    settings = (
        Setting(
            "vote", VoteSettings, key(VoteSettings(), "`symbol_vote`", affects=Affects.SOME_SCORES)
        ),
    )
    traits = Traits(
        needs=frozenset({"gains", "noise"}),
        reads=("privacy", "knowledge"),
        changes=("it now takes half the iterations, from a better start",),
        # The AP with the strongest link can settle on a wrong quarter turn.
        fails_rarely=True,
    )

    def kernel(self) -> Kernel:
        if (modulation := self.setup.shapes.modulation) not in VOTE_MODULATIONS:
            raise InputError(
                f"{self.setup.name} votes on four quadrants, and cannot use {modulation}; choose "
                f"{' or '.join(VOTE_MODULATIONS)}, or leave it out of the methods"
            )
        # One slot more, since the kernel counts them in its own precision.
        most = -(-(self._voted_slots + 1) // _SLOTS_STEP) * _SLOTS_STEP
        most_voted = most if most < self.setup.sizes.data_slots else None
        rounds = self.parameters().rounds
        return Kernel.of(estimate, rounds=rounds, bits=self.setup.bits, most_voted=most_voted)

    @functools.cached_property
    def _voted_slots(self) -> int:
        sizes, parameters = self.setup.sizes, self.parameters()
        deviation = jnp.asarray(self.guarantee(parameters).noise / parameters.rounds**0.5)
        return int(voted_slots(sizes.data_slots, sizes.users, sizes.aps, deviation).sum())

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        return Parameters(self.setup.settings["vote"].rounds)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self.setup, parameters.rounds)

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        """Ballots go up and their sum comes down, for the slots that are voted on."""
        rounds = parameters.rounds
        numbers = rounds * 4 * self.setup.sizes.users * self._voted_slots
        return MessageSizes(numbers, FLOAT_BITS * numbers, rounds)

    def cost(self) -> Cost:
        sizes = self.setup.sizes
        return Cost(60 * sizes.users, sizes.per_user_and_sample() | sizes.per_pair_of_users())
