"""APs pool likelihood ratios; only the decisions are revealed."""

import jax.numpy as jnp

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.feedback.rounds import decode
from pcmc.estimators.interface import Estimate
from pcmc.methods.base import Block, Inputs, Kernel, Method, Parameters, Transcript
from pcmc.methods.traffic import ratios_per_symbol, sent_bytes
from pcmc.model.signals import Modulation, amplitudes
from pcmc.privacy.guarantee import DECISIONS_ONLY, Guarantee
from pcmc.receiver.likelihood import as_statistics


def _kernel(
    block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None, rounds: int, bits: int | None
) -> Transcript:
    seen = block.seen
    known = (seen.pilots, seen.gains, seen.noise_variance, seen.correlation)
    (channel, symbols), sent = decode(
        block.key, seen.y, seen.mask, *known, rounds, bits, seen.rf_chains, seen.modulation
    )
    readings = None
    if eavesdropper:
        ends = jnp.stack([as_statistics(sent[0]), as_statistics(sent[-1])])
        readings = eavesdropper.read_sent(ends, "symbols") | eavesdropper.read_decisions(symbols)
    return Transcript(
        Estimate(channel, private_symbols=symbols),
        readings=readings,
        known=jnp.concatenate([seen.pilots, symbols], 1),
        decided=True,
    )


class DecisionFeedback(Method):
    name = "decision_feedback"
    look = ("#DDAA33", "d", "-")
    needs = frozenset({"gains", "noise"})
    reads = ("knowledge", "feedback")

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self.setup.feedback.rounds, self.bits))

    def default(self) -> Parameters:
        return Parameters(self.setup.feedback.rounds)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return DECISIONS_ONLY

    @classmethod
    def message_bytes(
        cls, sizes: tuple[int, int, int], rounds: int, modulation: Modulation, bits: int | None
    ) -> tuple[int, int]:
        """Ratios go up, on a fixed scale, and decided bits come down."""
        symbols, bits_each = rounds * sizes[0] * sizes[2], len(amplitudes(modulation))
        return sent_bytes(symbols * ratios_per_symbol(modulation), bits), sent_bytes(
            symbols, bits_each
        )

    def arrays(self) -> dict[str, int]:
        return self.sizes.edges()

    def operations(self, parameters: Parameters) -> int:
        (edges,) = self.sizes.edges().values()
        return parameters.rounds * (
            40 * edges + super().operations(parameters) * self.sizes.users // 4
        )

    def effort(self) -> float:
        return 8 * self.sizes.users
