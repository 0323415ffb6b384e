"""One realization's terms of the means behind the uplink rates; and the rates from those means."""

import functools
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pcmc.core.estimators.pilot_mmse import Posterior
from pcmc.core.model.grid import in_slots
from pcmc.core.numerics import safe
from pcmc.core.numerics.split import Split
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import (
    AnyCombiner,
    Combining,
    NoiseCovariances,
    Powers,
    is_local,
    links_of,
)
from pcmc.core.rates.estimation import EstimateProperties, Estimation, LayoutConstants, on_antennas
from pcmc.core.rates.moments import local_moments, moments_in, named, pooled_moments
from pcmc.core.rates.own_combiner import Combiner
from pcmc.core.rates.uplink import bounds
from pcmc.core.rates.uplink.bounds import OPTIMISERS
from pcmc.core.rates.uplink.schemes import BEST_AP, SCHEMES, Scheme, schemes_of
from pcmc.core.realization.block import Block
from pcmc.core.realization.drawing import Item


@dataclass(frozen=True)
class Receivers:
    """The schemes of one simulation, and the bound that each gets."""

    schemes: tuple[str, ...]
    properties: EstimateProperties
    # Whether the instantaneous bound may be used where it holds.
    as_in_the_book: bool
    # The name of the power control that follows the moments, if any.
    optimiser: str | None
    # A user's combiners, with their names.
    own: tuple[tuple[str, Combiner], ...] = ()

    def __getitem__(self, name: str) -> Scheme:
        own = (schemes_of(stem, is_local=is_local(rule)) for stem, rule in self.own)
        return ChainMap(SCHEMES, *own)[name]

    def combiner_of(self, combiner: str) -> AnyCombiner:
        return dict[str, AnyCombiner](self.own).get(combiner, combiner)

    def is_instantaneous(self, scheme: str) -> bool:
        return self.properties.is_mmse and self.as_in_the_book and self[scheme].lsfd is None

    def is_exact(self, scheme: str) -> bool:
        return self[scheme].combiner == "mr" and self.properties.has_fixed_filters

    @property
    def weighted_first(self) -> tuple[str, ...]:
        """The schemes that need a second pass over the draws, once their weights are known.

        Products between dependent APs for every pair of users would not fit in a store.
        """
        if self.properties.independent_aps or self.optimiser is None:
            return ()
        return tuple(name for name in self.schemes if self[name].lsfd)

    def bound(self, scheme: str) -> str:
        if self.properties.uses_payload:
            return "estimate quality, by halves; not a lower bound"
        return "instantaneous" if self.is_instantaneous(scheme) else "use-and-then-forget"


class Assignment(NamedTuple):
    """Who serves whom on one layout, and the powers for which the combiners are built."""

    clusters: Clusters
    masters: Clusters
    powers: Powers


class UplinkConstants(NamedTuple):
    constants: LayoutConstants
    assignment: Assignment
    # For the second pass, by scheme: complex, (aps, users), for each rated slot if those differ.
    weights: Mapping[str, Any]
    noise: NoiseCovariances | None = None


@dataclass(frozen=True)
class UplinkTerms:
    """The terms of one realization. The estimator never sees a slot that is rated."""

    estimation: Estimation
    receivers: Receivers
    is_second_pass: bool

    @jax.default_matmul_precision("highest")
    def prepare(self, shared: UplinkConstants) -> UplinkConstants:
        constants, (clusters, _, powers) = (
            self.estimation.prepare(shared.constants),
            shared.assignment,
        )
        if constants.filters is None:
            return shared
        noise = NoiseCovariances.of(constants.filters.errors, clusters.serving, powers)
        return shared._replace(constants=constants, noise=noise)

    @jax.default_matmul_precision("highest")
    def __call__(
        self, item: Item, shared: UplinkConstants
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        block, posterior, scores = self.estimation(item, shared.constants)
        in_slot = functools.partial(self._in_slot, block, block.equivalent_channel, shared)
        terms = self.estimation.in_rated_slots(in_slot, posterior, shared.weights)
        return terms, {} if self.is_second_pass else scores

    def _in_slot(
        self,
        block: Block,
        equivalent_channel: Array,
        shared: UplinkConstants,
        slot: Any,
        posterior: Posterior,
        weights_by_scheme: Mapping[str, Array],
    ) -> dict[str, Array]:
        receivers, (clusters, masters, powers) = self.receivers, shared.assignment
        if receivers.properties.switched:
            posterior = on_antennas(posterior, block.observation.mask[..., slot])
        combining = Combining.of(
            posterior,
            block.observation.gains,
            powers,
            clusters,
            shared.noise,
            receivers.properties.switched,
        )
        estimate, noise = combining.estimate, combining.noise
        channel = links_of(in_slots(equivalent_channel, slot))
        terms: dict[str, Array] = {}
        if self.is_second_pass:
            for name, weights in weights_by_scheme.items():
                vectors = combining.by_user(receivers.combiner_of(receivers[name].combiner))
                weighted = Split.of(vectors.joined() * weights)
                terms |= named(name, pooled_moments(weighted, channel))
            return terms
        sampled = (name for name in receivers.schemes if not receivers.is_exact(name))
        for combiner, name in {receivers[name].combiner: name for name in sampled}.items():
            if receivers[name].lsfd:
                vectors = combining.by_served_link(receivers.combiner_of(combiner))
                moments = local_moments(vectors, channel)
                if not (receivers.properties.independent_aps or receivers.weighted_first):
                    moments = bounds.with_products(moments, clusters, powers)
                terms |= named(combiner, moments)
                continue
            if combiner == BEST_AP:
                vectors = combining.by_user("l_mmse")
                terms[f"{name}.rate"] = bounds.rates_at_each_ap(vectors, estimate, noise, powers)
                continue
            serving = masters if combiner == "small_cell" else clusters
            vectors = combining._replace(clusters=serving).by_user(receivers.combiner_of(combiner))
            if receivers.is_instantaneous(name):
                terms[f"{combiner}.rate"] = bounds.instantaneous_rates(
                    vectors, estimate, noise, powers
                )
            else:
                terms |= named(combiner, pooled_moments(vectors, channel))
        return terms


@dataclass(frozen=True)
class UplinkRatesFromMeans:
    """Rates and powers, each (schemes, users); the weights for any second pass; and the share of
    each user's gain that a rare failure of one AP would take, also (schemes, users).
    """

    receivers: Receivers

    def __call__(
        self, means: Mapping[str, Array], assignment: Assignment
    ) -> tuple[Array, Array, dict[str, Array], Array]:
        receivers, rates, powers, weights = self.receivers, [], [], {}
        for name in receivers.schemes:
            (combiner, lsfd, _), chosen = receivers[name], assignment.powers
            if receivers.is_instantaneous(name):
                mean = means[f"{combiner}.rate"]
                rates.append(mean.max(0) if name == BEST_AP else mean)
                powers.append(chosen)
                continue
            if lsfd is None or (name in receivers.weighted_first and f"{name}.norm" in means):
                terms = bounds.pooled_terms(moments_in(means, name))
            else:
                lsfd_weights, terms = bounds.decode(
                    moments_in(means, combiner), lsfd, assignment.clusters, chosen
                )
                if name in receivers.weighted_first:
                    weights[name] = lsfd_weights
            if receivers.optimiser and name not in weights:
                chosen = OPTIMISERS[receivers.optimiser](terms)
            rates.append(terms.rates(chosen))
            powers.append(chosen)
        shares = [self._share_at_risk(name, means, assignment) for name in receivers.schemes]
        return jnp.stack(rates), jnp.stack(powers), weights, jnp.stack(shares)

    def _share_at_risk(
        self, name: str, means: Mapping[str, Array], assignment: Assignment
    ) -> Array:
        """With switches, a slot may use only antennas that missed the pilots, and that AP fails."""
        (combiner, lsfd, _), (clusters, _, powers) = self.receivers[name], assignment
        if not self.receivers.properties.switched or self.receivers.is_instantaneous(name):
            return jnp.zeros_like(powers)
        if lsfd is None:
            # The other APs of a centralized combiner fill in.
            return jnp.full_like(powers, combiner == "small_cell")
        moments = moments_in(means, combiner)
        weights = bounds.decode(moments, lsfd, clusters, powers)[0]
        own = jax.vmap(lambda user: clusters.of_user(moments.mean, user)[:, user])(
            jnp.arange(len(powers))
        )
        parts = abs(weights * clusters.at_aps(own, len(weights)))
        return safe.divide(parts.max(0), parts.sum(0))
