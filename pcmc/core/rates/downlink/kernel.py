"""One realization's terms of the means behind the downlink rates; and the rates from those."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex

from pcmc.core.estimators.pilot_mmse import Posterior
from pcmc.core.model.grid import in_slots, with_slots
from pcmc.core.numerics import safe
from pcmc.core.rates.clusters import Clusters, Serving
from pcmc.core.rates.combining import (
    AnyCombiner,
    Combining,
    Links,
    NoiseCovariances,
    is_local,
    links_of,
)
from pcmc.core.rates.downlink import bounds
from pcmc.core.rates.downlink.power import Budget, Precoding, allocate, precoding_of
from pcmc.core.rates.downlink.schemes import split_name
from pcmc.core.rates.estimation import EstimateProperties, Estimation, LayoutConstants, on_antennas
from pcmc.core.rates.moments import local_moments, named
from pcmc.core.rates.own_combiner import Combiner
from pcmc.core.realization.block import Block
from pcmc.core.realization.drawing import Item


@dataclass(frozen=True)
class Transmitters:
    """The schemes of one simulation."""

    schemes: tuple[str, ...]
    properties: EstimateProperties
    normalization: bounds.Normalization = "mean"
    # A user's combiners, with their names.
    own: tuple[tuple[str, Combiner], ...] = ()

    @property
    def precoders(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(split_name(name)[0] for name in self.schemes))

    def combiner_of(self, precoder: str) -> AnyCombiner:
        return dict[str, AnyCombiner](self.own).get(precoder, precoder)

    def is_exact(self, precoder: str) -> bool:
        is_plain_mr = precoder == "mr" and self.normalization == "mean"
        return is_plain_mr and self.properties.has_fixed_filters

    def needs_scale_first(self, scheme: str) -> bool:
        """Whether its bound takes a second pass over the draws, once the precoders are scaled."""
        precoder, is_aided = split_name(scheme)
        return is_aided or (
            is_local(self.combiner_of(precoder)) and not self.properties.independent_aps
        )

    def precoding(self, means: Mapping[str, Array], name: str, clusters: Clusters) -> Precoding:
        own = {key.removeprefix(f"{name}."): x for key, x in means.items()}
        combiner, slots_differ = self.combiner_of(name), self.properties.slots_differ
        return precoding_of(
            combiner, own, clusters, self.normalization, phase_may_drift=slots_differ
        )


class DownlinkConstants(NamedTuple):
    constants: LayoutConstants
    clusters: Clusters
    # For the second pass, by precoder: (aps, users), for each rated slot if those differ.
    scales: Mapping[str, Any]
    noise: NoiseCovariances | None = None


@dataclass(frozen=True)
class DownlinkTerms:
    """The terms of one realization. Directions are the uplink's combiners at full power."""

    estimation: Estimation
    transmitters: Transmitters
    is_second_pass: bool

    @jax.default_matmul_precision("highest")
    def prepare(self, shared: DownlinkConstants) -> DownlinkConstants:
        constants = self.estimation.prepare(shared.constants)
        if constants.filters is None:
            return shared
        errors = constants.filters.errors
        full = jnp.ones(errors.shape[1], errors.real.dtype)
        noise = NoiseCovariances.of(errors, shared.clusters.serving, full)
        return shared._replace(constants=constants, noise=noise)

    @jax.default_matmul_precision("highest")
    def __call__(
        self, item: Item, shared: DownlinkConstants
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        block, posterior, scores = self.estimation(item, shared.constants)
        used = None
        if self.transmitters.properties.switched:
            # The switches are set once for the whole downlink.
            estimate, rated = posterior.channel, self.estimation.rated
            estimate = in_slots(estimate, np.array(rated.slots)) if rated else estimate
            used = best_antennas(estimate, shared.clusters.serving, block.observation.rf_chains)
        in_slot = functools.partial(self._in_slot, block, block.downlink_channel, used, shared)
        terms = self.estimation.in_rated_slots(in_slot, posterior, shared.scales)
        return terms, {} if self.is_second_pass else scores

    def _in_slot(
        self,
        block: Block,
        downlink_channel: Array,
        used: Bool[Array, "aps antennas"] | None,
        shared: DownlinkConstants,
        slot: Any,
        posterior: Posterior,
        scales_by_precoder: Mapping[str, Array],
    ) -> dict[str, Array]:
        clusters, full = shared.clusters, jnp.ones_like(block.true_gains[0])
        if used is not None:
            posterior = on_antennas(posterior, used)
        combining = Combining.of(
            posterior,
            block.observation.gains,
            full,
            clusters,
            shared.noise,
            self.transmitters.properties.switched,
        )
        transmitters, channel = self.transmitters, links_of(in_slots(downlink_channel, slot))
        terms: dict[str, Array] = {}

        def directions_of(combine: Callable[[AnyCombiner], Links], name: str) -> Links:
            combiner, variance = transmitters.combiner_of(name), block.observation.front_end_noise
            directions = combine(combiner)
            if variance is not None:
                # A combiner weighs samples that were divided by the root of their AP's noise.
                directions = directions.scaled(variance[:, None] ** -0.5)
            if transmitters.normalization == "block":
                return bounds.at_unit_norm(directions, is_local=is_local(combiner))
            return directions

        if self.is_second_pass:
            for name, scales in scales_by_precoder.items():
                precoders = directions_of(combining.by_user, name).scaled(scales)
                terms |= {f"{name}.{k}": x for k, x in bounds.received(precoders, channel).items()}
            return terms
        for name in transmitters.precoders:
            if not is_local(transmitters.combiner_of(name)):
                own = bounds.centralized_terms(directions_of(combining.by_user, name), channel)
                terms |= {f"{name}.{field}": x for field, x in own.items()}
            elif not transmitters.is_exact(name):
                terms |= named(
                    name, local_moments(directions_of(combining.by_served_link, name), channel)
                )
        return terms


def best_antennas(
    estimate: Complex[Array, "aps antennas users *slots"], serving: Serving, chains: int
) -> Bool[Array, "aps antennas"]:
    """At each AP, the `chains` antennas with the most estimated energy towards its users."""
    energy = safe.power(with_slots(estimate)).sum(3)
    energy = jnp.sum(energy if serving is None else energy * serving[:, None], axis=2)
    order = jnp.arange(energy.shape[1])
    is_ahead = (energy[:, None] > energy[..., None]) | (
        (energy[:, None] == energy[..., None]) & (order < order[:, None])
    )
    return is_ahead.sum(2) < chains


@dataclass(frozen=True)
class DownlinkRatesFromMeans:
    """Rates and each user's total power, as (schemes, users); and scales for any second pass."""

    transmitters: Transmitters
    rule: str

    def __call__(
        self, means: Mapping[str, Array], clusters: Clusters, budget: Budget
    ) -> tuple[Array, Array, dict[str, Array]]:
        transmitters, rates, totals, scales = self.transmitters, [], [], {}
        precodings = {
            name: transmitters.precoding(means, name, clusters) for name in transmitters.precoders
        }
        powers = {name: allocate(self.rule, each, budget) for name, each in precodings.items()}
        for scheme in transmitters.schemes:
            name, is_aided = split_name(scheme)
            rate = jnp.log2(1 + precodings[name].ratios(powers[name]))
            if transmitters.needs_scale_first(scheme):
                if f"{name}.genie" not in means:
                    scales[name] = precodings[name].scales(powers[name])
                elif is_aided:
                    rate = means[f"{name}.genie"]
                else:
                    own, own_power, others = (
                        means[f"{name}.{x}"] for x in ("own", "own_power", "others")
                    )
                    rate = bounds.hardening_rates(own, own_power, others)
            rates.append(rate)
            totals.append(precodings[name].link_powers(powers[name]).sum(0))
        return jnp.stack(rates), jnp.stack(totals), scales
