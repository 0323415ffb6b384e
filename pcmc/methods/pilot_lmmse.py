"""LMMSE from the pilots, with each AP's own gains."""

from jaxtyping import Array

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.interface import Estimate, Observation
from pcmc.estimators.linear import lmmse_from_known
from pcmc.estimators.pilot_mmse import pilot_posterior
from pcmc.methods.base import Block, Inputs, Kernel, Method, Transcript

# Unknowns at one AP, beyond which the orthogonal solve of correlated links is slow.
_LARGE = 32


def from_known_symbols(seen: Observation, known: Array) -> Transcript:
    channel = lmmse_from_known(
        seen.y, seen.mask, known, seen.gains, seen.noise_variance, seen.correlation, seen.rf_chains
    )
    return Transcript(Estimate(channel), known=known)


def _kernel(block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None) -> Transcript:
    return from_known_symbols(block.seen, block.seen.pilots)


def _plain_kernel(block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None) -> Transcript:
    return Transcript(Estimate(pilot_posterior(block.seen).channel))


class PilotLmmse(Method):
    name = "pilot_lmmse"
    look = ("#999933", "<", ":")
    basis = "pilot_mmse"
    needs = frozenset({"gains", "noise"})
    reads = ("knowledge",)

    def kernel(self) -> Kernel:
        sizes = self.sizes
        if self.setup.moderate_snr and sizes.users * sizes.antennas > _LARGE:
            return Kernel(_plain_kernel)
        return Kernel(_kernel)
