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
    Fronthaul,
    Inputs,
    Kernel,
    Method,
    Parameters,
    Transcript,
    count_bytes,
)
from pcmc.privacy.guarantee import Guarantee


def _kernel(
    block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None, rounds: int
) -> Transcript:
    seen, noise = block.seen, inputs["noise"]
    samples, unit = gather_samples(
        seen.y, seen.mask, seen.pilots, seen.gains, seen.noise_variance, seen.rf_chains
    )
    vote, ballots = hold_vote(block.key, samples, unit, seen.pilots, noise, rounds, seen.modulation)
    return Transcript(
        Estimate(vote.channel, private_symbols=vote.symbols),
        readings=eavesdropper and eavesdropper.read_ballots(ballots, noise),
    )


class SymbolVote(Method):
    name = "symbol_vote"
    look = ("#009E73", "D", "-")
    needs = frozenset({"gains", "noise"})
    reads = ("privacy", "knowledge", "vote")

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.setup.vote.rounds,))

    def default(self) -> Parameters:
        return Parameters(self.setup.vote.rounds)

    def inputs(self, parameters: Parameters) -> Inputs:
        return {"noise": self.guarantee(parameters).noise}

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return calibration.exact(self.setup, parameters.rounds)

    @staticmethod
    def reals(users: int, pilot_slots: int, data_slots: int, rounds: int) -> tuple[int, int]:
        return (rounds * 4 * users * data_slots,) * 2

    def fronthaul(self, parameters: Parameters) -> Fronthaul:
        aps, _, _, users, pilot_slots, data_slots = self.sizes
        deviation = self.guarantee(parameters).noise / parameters.rounds**0.5
        voted = int(voted_slots(data_slots, users, aps, jnp.asarray(deviation)).sum())
        reals = self.reals(users, pilot_slots, voted, parameters.rounds)
        return count_bytes(*reals, users, data_slots)

    def arrays(self) -> dict[str, int]:
        return self.sizes.edges()

    def operations(self, parameters: Parameters) -> int:
        (edges,) = self.sizes.edges().values()
        return super().operations(parameters) + 80 * edges * 7 * (parameters.rounds + 1)

    def effort(self) -> float:
        return 60 * self.sizes.users
