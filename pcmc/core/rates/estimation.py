"""The estimate from which combiners and precoders are built, in one realization of one layout."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from pcmc.core.estimators.interface import Estimate
from pcmc.core.estimators.pilot_mmse import (
    MmseFilters,
    Posterior,
    condition,
    covariances,
    pilot_posterior,
)
from pcmc.core.numerics.lapack import for_each
from pcmc.core.rates.rated_slots import RatedSlots
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import error_variances
from pcmc.core.realization.drawing import Draw, Environment, Item
from pcmc.core.realization.kernel import Inputs, Kernel, Outcome
from pcmc.core.realization.layout import Layout
from pcmc.core.realization.scoring import Score


class EstimateProperties(NamedTuple):
    """What kind of estimate a method gives, which decides the bounds that hold for it."""

    # It is the channel's mean given the pilots, as the book's bounds assume.
    is_mmse: bool
    uses_payload: bool
    independent_aps: bool
    switched: bool
    orthogonal_pilots: bool
    # It is the linear MMSE estimate for what the APs believe, so its error covariance is known.
    has_posterior: bool
    # Gains, correlation and noise are the layout's own in every block.
    is_plain: bool
    # It has a last axis of slots.
    tracks: bool = False
    # The channel, the estimate or the switches make one data slot's rate differ from another's.
    slots_differ: bool = False

    @property
    def has_fixed_filters(self) -> bool:
        """Whether one linear estimator serves every realization, so that MR has a closed form."""
        return self.is_mmse and self.is_plain and not self.switched and self.orthogonal_pilots


class LayoutConstants(NamedTuple):
    """What all realizations of one layout share."""

    environment: Environment
    inputs: Inputs
    filters: MmseFilters | None = None


@dataclass(frozen=True)
class Estimation:
    """Draws a block, and estimates its channel from the pilots and some data slots."""

    properties: EstimateProperties
    draw: Draw
    # None takes the MMSE estimate.
    kernel: Kernel | None
    # The data slots that the estimator sees.
    seen: range
    # None if all data slots have one rate.
    rated: RatedSlots | None
    # Given if the run's own scores can come from these draws, so that none is made twice.
    score: Score | None

    def prepare(self, constants: LayoutConstants) -> LayoutConstants:
        if not self.properties.has_fixed_filters:
            return constants
        table, sequences = constants.environment.table, constants.environment.sequences
        return constants._replace(filters=layout_filters(table, sequences, self.draw.antennas))

    def __call__(
        self, item: Item, constants: LayoutConstants
    ) -> tuple[Block, Posterior, dict[str, Array]]:
        whole = self.draw(item, constants.environment)
        if self.kernel is None:
            posterior = self._mmse(whole, constants)
            block, outcome = whole, Outcome(Estimate(posterior.channel))
        else:
            # An estimate for each slot must cover those that it does not see.
            block = (whole.blanked if self.properties.tracks else whole.shortened)(self.seen)
            outcome, dtype = self.kernel(block, constants.inputs), block.observation.y.dtype
            identity = jnp.eye(self.draw.antennas, dtype=dtype)
            variances = error_variances(block.observation, outcome)
            errors = jnp.einsum("mak...,ab->mkab...", variances, identity)
            posterior = Posterior(outcome.estimate.channel.astype(dtype), errors)
        return whole, posterior, self.score.of_outcome(block, outcome) if self.score else {}

    def in_rated_slots(
        self,
        terms_of: Callable[[Any, Posterior, Any], dict[str, Array]],
        posterior: Posterior,
        weights: Any,
    ) -> dict[str, Array]:
        """`terms_of(slot, its posterior, its weights)`, stacked if several slots are rated.

        If all slots are alike, the last one stands for them, and there is no axis of slots.
        """
        if self.rated is None:
            return terms_of(-1, posterior, weights)

        def in_one(slot: Array, weights: Any) -> dict[str, Array]:
            if self.properties.tracks:
                return terms_of(slot, Posterior(*(x[..., slot] for x in posterior)), weights)
            return terms_of(slot, posterior, weights)

        terms: dict[str, Array] = for_each(in_one, jnp.array(self.rated.slots), weights)
        return terms

    def _mmse(self, block: Block, constants: LayoutConstants) -> Posterior:
        observation = block.observation
        if constants.filters:
            return constants.filters.apply(observation.y)
        if self.properties.orthogonal_pilots and not self.properties.switched:
            return pilot_posterior(observation)
        prior = covariances(
            observation.gains, observation.correlation, self.draw.antennas, observation.y.dtype
        )
        return condition(observation.y, observation.mask, observation.pilots, prior)


def layout_filters(table: Layout, sequences: Array, antennas: int) -> MmseFilters:
    layout = jax.tree.map(lambda stack: stack[0], table)
    pilots = sequences[layout.pilots]
    return MmseFilters.of(
        pilots, covariances(layout.gains, layout.correlation, antennas, pilots.dtype)
    )


def on_antennas(posterior: Posterior, used: Bool[Array, "aps antennas"]) -> Posterior:
    """The estimate and its errors with the other antennas zeroed."""
    both = used[:, None, :, None] & used[:, None, None]
    return Posterior(
        jnp.where(used[..., None], posterior.channel, 0),
        jnp.where(both, posterior.error_covariance, 0),
    )
