"""The standard LMMSE estimate from the pilots."""

from jaxtyping import PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.linear import lmmse_for
from pcmc.core.estimators.pilot_mmse import pilot_posterior
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.methods.contract import Cost, SilentMethod, Traits

# Unknowns at one AP, beyond which the orthogonal solve of correlated links is slow.
_LARGE = 32


def estimate(key: PRNGKeyArray, observation: Observation) -> Estimate:
    return Estimate(lmmse_for(observation, observation.pilots))


def track(key: PRNGKeyArray, observation: Observation, *, mode_count: int) -> Outcome:
    modes = observation.modes(mode_count)
    return Outcome(Estimate(lmmse_for(observation, observation.pilots, modes)), modes=modes)


def estimate_at_moderate_snr(key: PRNGKeyArray, observation: Observation) -> Estimate:
    return Estimate(pilot_posterior(observation).channel)


class PilotLmmse(SilentMethod):
    label = "Pilot LMMSE"
    traits = Traits(
        needs=frozenset({"gains", "noise"}),
        reads=("knowledge",),
        basis="pilot_mmse",
        tracks_by="modes",
    )

    def kernel(self) -> Kernel:
        if self.tracks:
            return Kernel.of(track, mode_count=self.setup.mode_count)
        sizes, is_correlated = self.setup.sizes, self.setup.shapes.correlation is not None
        if is_correlated and self.setup.moderate_snr and sizes.users * sizes.antennas > _LARGE:
            return Kernel(estimate_at_moderate_snr)
        return Kernel(estimate)

    def cost(self) -> Cost:
        sizes = self.setup.expanded_sizes
        entries = sizes.aps * sizes.users * sizes.pilot_slots * sizes.antennas
        if self.setup.shapes.correlation is None:
            return Cost(sizes.users, {"APs × users × pilots × antennas": entries})
        return Cost(sizes.users, {"APs × users × pilots × antennas²": entries * sizes.antennas})
