"""APs vote on the payload under noise, and use the result as further pilots."""

import jax.numpy as jnp

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.interface import Estimate
from pcmc.estimators.semi_blind.local import gather_samples
from pcmc.estimators.semi_blind.tally import voted_slots
from pcmc.estimators.semi_blind.vote import hold_vote
from pcmc.methods import calibration
from pcmc.methods.base import (
    Block,
    Inputs,
    Kernel,
    Method,
    Parameters,
    Transcript,
)
from pcmc.privacy.guarantee import Guarantee


def _kernel(
    block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None, rounds: int, bits: int | None
) -> Transcript:
    seen, noise = block.seen, inputs["noise"]
    samples, unit = gather_samples(
        seen.y, seen.mask, seen.pilots, seen.gains, seen.noise_variance, seen.rf_chains
    )
    vote, ballots, error = hold_vote(
        block.key, samples, unit, seen.pilots, noise, rounds, seen.modulation, bits
    )
    return Transcript(
        Estimate(vote.channel, private_symbols=vote.symbols),
        readings=eavesdropper and eavesdropper.read_ballots(ballots, noise),
        error=error,
    )


class SymbolVote(Method):
    name = "symbol_vote"
    look = ("#009E73", "D", "-")
    needs = frozenset({"gains", "noise"})
    reads = ("privacy", "knowledge", "vote")
    # The AP with the strongest link can settle on a wrong quarter turn.
    fails_rarely = True
    changes = ("it now takes half the iterations, from a better start",)

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.setup.vote.rounds, self.bits))

    def default(self) -> Parameters:
        return Parameters(self.setup.vote.rounds)

    def inputs(self, parameters: Parameters) -> Inputs:
        return {"noise": self.guarantee(parameters).noise}

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self, parameters.rounds)

    @staticmethod
    def reals(users: int, pilot_slots: int, data_slots: int, rounds: int) -> tuple[int, int]:
        return (rounds * 4 * users * data_slots,) * 2

    def message_slots(self, parameters: Parameters) -> int:
        aps, _, _, users, _, data_slots = self.sizes
        deviation = self.guarantee(parameters).noise / parameters.rounds**0.5
        return int(voted_slots(data_slots, users, aps, jnp.asarray(deviation)).sum())

    def arrays(self) -> dict[str, int]:
        return self.sizes.edges()

    def operations(self, parameters: Parameters) -> int:
        (edges,) = self.sizes.edges().values()
        return super().operations(parameters) + 80 * edges * 7 * (parameters.rounds + 1)

    def effort(self) -> float:
        return 60 * self.sizes.users
