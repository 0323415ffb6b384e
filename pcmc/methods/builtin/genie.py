"""LMMSE with every symbol known: the limit for the NMSE."""

import math

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.linear import lmmse_for
from pcmc.core.privacy.guarantee import Guarantee, Kind
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.methods.contract import Cost, Parameters, SilentMethod, Traits


def estimate(
    key: PRNGKeyArray, observation: Observation, *, symbols: Array, mode_count: int | None
) -> Outcome:
    known = jnp.concatenate([observation.pilots, symbols], 1)
    modes = observation.modes(mode_count) if mode_count else None
    return Outcome(Estimate(lmmse_for(observation, known, modes)), known=known, modes=modes)


class Genie(SilentMethod):
    label = "Genie (symbols known)"
    traits = Traits(
        needs=frozenset({"gains", "noise", "symbols"}), reads=("knowledge",), tracks_by="modes"
    )

    def kernel(self) -> Kernel:
        return Kernel.of(estimate, truth=("symbols",), mode_count=self.setup.mode_count)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        covers = "none: a limit that is given the symbols, not a protocol"
        return Guarantee(Kind.NONE, covers, math.inf, math.inf)

    def cost(self) -> Cost:
        return Cost(self.setup.expanded_sizes.users, self.setup.normal_equations())
