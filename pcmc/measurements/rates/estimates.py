"""The channel estimate behind a simulation's rates, in the form that their kernels take."""

import jax
import numpy as np
from jaxtyping import Array

from pcmc.core.numerics.host import at_precision
from pcmc.core.numerics.program_cache import program_of
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.estimation import EstimateProperties, Estimation, LayoutConstants
from pcmc.core.rates.moments import ExactMrMoments
from pcmc.core.rates.rated_slots import (
    RatedSlots,
    every_slot,
    interpolated_slots,
    one_slot_a_symbol,
)
from pcmc.core.realization.keys import Stream
from pcmc.engine.stages import draw_of, environment_of, stages
from pcmc.methods.contract import Method, Parameters, kernel_inputs
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Simulation

_KEYS_OF_THE_GRID = {"system.subcarriers", "fading.doppler", "fading.delay_profile"}


def properties_of(scene: Scene, method: Method) -> EstimateProperties:
    is_drawn, basis = scene.files.channels is None, method.traits.basis
    if method.tracks and basis == "pilot_mmse":
        basis = "pilots"  # The book's filters are those of a static channel.
    stages = scene.stages.functions
    # Powers are known to the APs, so they alone leave the channel Gaussian.
    is_gaussian = is_drawn and not (scene.fading.rician_k or stages.fading or stages.front_end)
    is_mmse = basis == "pilot_mmse" and is_gaussian and not scene.has_wrong_gains
    has_correlation_file = not is_drawn and scene.is_correlated
    sent = method.message_sizes(method.parameters())
    is_silent = sent is not None and not sent.uplink_numbers
    switched = scene.sizes.rf_chains < scene.sizes.antennas or bool(stages.front_end)
    # A data slot in a symbol with pilots has the antennas that they sampled, and so another rate.
    shares_masks = switched and scene.grid.subcarriers > 1
    has_independent_links = set(scene.stages.keys) <= _KEYS_OF_THE_GRID
    return EstimateProperties(
        is_mmse=is_mmse,
        uses_payload=basis == "payload",
        independent_aps=is_drawn and basis != "payload" and is_silent and has_independent_links,
        switched=switched,
        orthogonal_pilots=scene.has_orthogonal_pilots,
        has_posterior=is_mmse
        or (basis == "pilot_mmse" and (has_correlation_file or not scene.is_plain)),
        is_plain=scene.is_plain,
        tracks=method.tracks,
        slots_differ=scene.stages.changes_within_block or method.tracks or shares_masks,
    )


def rated_slots(scene: Scene, method: Method, data: range) -> RatedSlots:
    """The fewest slots whose rates give the mean rate over these data slots."""
    stages, slots = scene.stages, scene.sizes.pilot_slots + np.array(data)
    variation, front_end = stages.variation, stages.functions.front_end
    may_vary_freely = method.traits.tracks_by == "own" or (front_end and front_end.label)
    is_flat = variation.profile == "none" if variation else not stages.changes_within_block
    if may_vary_freely or not is_flat:
        return every_slot(slots)
    if scene.grid.subcarriers > 1:
        return one_slot_a_symbol(slots, scene.grid)
    return interpolated_slots(slots, scene.grid, variation.doppler if variation else 0)


def estimation_of(
    simulation: Simulation,
    properties: EstimateProperties,
    seen: range,
    rated: RatedSlots | None,
    spare: int,
) -> Estimation:
    """An estimate from the payload gets the `seen` data slots. `spare` further ones are drawn."""
    scene, score = simulation.scene, stages(simulation)[1]
    if not properties.uses_payload:
        seen = range(0 if properties.has_posterior else 1)
    drawn = scene.sizes.data_slots if rated else max(1, len(seen) + spare)
    is_alike = not (simulation.simulates_payload or scene.layout.redraw_users) and (
        not properties.has_posterior or scene.has_moderate_snr
    )
    return Estimation(
        properties=properties,
        draw=draw_of(scene, drawn),
        kernel=None if properties.has_posterior else simulation.method.kernel(),
        seen=seen,
        rated=rated,
        score=score if is_alike and all(each.blocks == 1 for each in score.scorers) else None,
    )


def constants_of(
    simulation: Simulation, layout: int, parameters: Parameters, runs: int = 1
) -> LayoutConstants:
    """For one of so many `runs` of the method, which share its privacy budget."""
    scene, privacy = simulation.scene, simulation.method.setup.privacy
    share = privacy.model_copy(
        update={"epsilon": privacy.epsilon / runs, "delta": privacy.delta / runs}
    )
    table = scene.layouts(np.array([layout]), with_fading=True)
    inputs = jax.tree.map(np.asarray, kernel_inputs(simulation.method, parameters, runs))
    environment = environment_of(scene, share, Stream.SCORED, table)
    return LayoutConstants(environment, at_precision(inputs, scene.precision))


def exact_mr_means(scene: Scene, layout: int, clusters: Clusters) -> dict[str, Array]:
    """The moments of maximum-ratio combining on one layout, in closed form."""
    table = scene.layouts(np.array([layout]), with_fading=True)._replace(scattering=None)
    return program_of(ExactMrMoments(scene.sizes.antennas))(table, scene.sequences, clusters)
