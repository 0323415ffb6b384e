"""One realization's terms of the means behind the rates. All of a batch lies on one layout."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.engine.realization import Draw
from pcmc.estimators.pilot_mmse import Filters, Posterior, covariances, pilot_posterior
from pcmc.methods.base import Block, Inputs, Kernel, Parameters
from pcmc.methods.fusion import error_variances
from pcmc.plan.drops import Drop, Stream, addresses
from pcmc.plan.rates import Access, Rating, access_on
from pcmc.plan.simulation import Simulation
from pcmc.receiver.rates.bounds import instantaneous_rates, observe
from pcmc.receiver.rates.combining import Disturbance, combine, links_of
from pcmc.receiver.rates.schemes import SCHEMES


class Shared(NamedTuple):
    drop: Drop
    inputs: Inputs
    access: Access
    filters: Filters | None = None
    disturbance: Disturbance | None = None


@dataclass(frozen=True)
class RateTerms:
    """The last slot of `draw` is the one rated, and the estimator never sees it."""

    draw: Draw
    kernel: Kernel | None
    rating: Rating

    @classmethod
    def of(cls, simulation: Simulation) -> "RateTerms":
        system, rating = simulation.scene.system, simulation.rating
        assert rating is not None
        slots = 1 + (system.tau_d // 2 if rating.by_halves else not rating.is_mmse)
        draw = Draw(system.num_antennas, system.num_rf_chains, slots, system.modulation)
        return cls(draw, None if rating.is_mmse else simulation.method.kernel(), rating)

    @jax.default_matmul_precision("highest")
    def prepare(self, shared: Shared) -> Shared:
        """What is the same in every realization."""
        if not self.rating.is_mmse or self.rating.switched:
            return shared
        links, dtype = shared.drop.links, shared.drop.pilots.dtype
        prior = covariances(links.gains, links.correlation, self.draw.antennas, dtype)
        filters, access = Filters.of(shared.drop.pilots, prior), shared.access
        disturbance = Disturbance.of(filters.errors, access.serving, access.powers)
        return shared._replace(filters=filters, disturbance=disturbance)

    @jax.default_matmul_precision("highest")
    def __call__(self, shared: Shared, own: tuple[Array, Array | None]) -> dict[str, Array]:
        links, rating, access = (
            shared.drop.links._replace(channel=own[1]),
            self.rating,
            shared.access,
        )
        block = self.draw(shared.drop._replace(address=own[0], links=links))
        (estimate, errors), channel = self._estimate(block, shared), block.channel
        assert channel is not None
        if rating.switched:
            observed = block.seen.mask[..., -1]
            estimate = jnp.where(observed[..., None], estimate, 0)
            errors = jnp.where(observed[:, None, :, None] & observed[:, None, None], errors, 0)
        disturbance = shared.disturbance or Disturbance.of(errors, access.serving, access.powers)
        estimated, true, terms = links_of(estimate), links_of(channel), {}
        for combiner, name in {
            SCHEMES[name].combiner: name for name in rating.settings.schemes
        }.items():
            if rating.has_closed_form(combiner):
                continue
            vectors = combine(
                combiner, estimated, disturbance, access.serving_for(combiner), access.powers
            )
            if rating.is_instantaneous(name):
                terms[f"{combiner}.rate"] = instantaneous_rates(
                    vectors, estimated, disturbance, access.powers
                )
                continue
            pooled = SCHEMES[name].lsfd is None
            cross: Any = rating.settings.power == "max_min" or access.powers
            cross = False if pooled or rating.independent_aps else cross
            moments = observe(vectors, true, pooled=pooled, cross=cross)._asdict()
            terms |= {f"{combiner}.{field}": x for field, x in moments.items() if x is not None}
        return terms

    def _estimate(self, block: Block, shared: Shared) -> Posterior:
        seen = block.seen
        if self.kernel is None:
            return shared.filters.apply(seen.y) if shared.filters else pilot_posterior(seen)
        assert block.symbols is not None
        seen = dataclasses.replace(seen, y=seen.y[..., :-1], mask=seen.mask[..., :-1])
        transcript = self.kernel(
            block._replace(seen=seen, symbols=block.symbols[:, :-1]), shared.inputs
        )
        variances = error_variances(seen, transcript).mT
        errors = variances[..., None] * jnp.eye(self.draw.antennas, dtype=seen.y.dtype)
        return Posterior(transcript.estimate.channel.astype(seen.y.dtype), errors)


def shared_by(simulation: Simulation, index: int, parameters: Parameters) -> Shared:
    scene, rating = simulation.scene, simulation.rating
    assert rating is not None
    drop = jax.tree.map(lambda x: x[0], simulation.drops(Stream.SCORED, np.array([index])))
    inputs = jax.tree.map(np.asarray, simulation.method.inputs_for_each_half(parameters))
    access = access_on(scene, index % scene.layout.count, rating.settings)
    return scene.at_precision(Shared(drop, inputs, access))


def own_to_each(simulation: Simulation, indices: np.ndarray) -> tuple[np.ndarray, Any]:
    """The addresses, and the channels if they are stored."""
    scene = simulation.scene
    is_stored = scene.sources.channels is not None
    channels = scene.links(Stream.SCORED, indices).channel if is_stored else None
    return scene.at_precision((addresses(scene.seed, Stream.SCORED, indices), channels))
