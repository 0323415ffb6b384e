"""A simulation's two stages, the draw and the score, and the arrays that they are given.

The stages are compiled apart, so that all methods share one compilation of the draw, and of the
score's second half. Each takes what differs between realizations, and then what all of them share.
"""

from collections.abc import Hashable

import numpy as np

from pcmc.config.schema import Privacy
from pcmc.core.model.grid import Grid
from pcmc.core.numerics.host import at_precision
from pcmc.core.realization.drawing import Draw, Environment, Item
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.layout import Layout
from pcmc.core.realization.scoring import Score
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Simulation


def stages(simulation: Simulation, stream: Stream = Stream.SCORED) -> tuple[Draw, Score]:
    setup = simulation.method.setup
    draw = draw_of(simulation.scene, setup.sizes.data_slots if simulation.simulates_payload else 1)
    scorers = [scorer for each in simulation.measurements if (scorer := each.scorer())]
    if stream == Stream.TUNING:
        scorers = [
            scorer for scorer in scorers if scorer.blocks == 1 and not hasattr(scorer, "finish")
        ]
    fusion = setup.detection if simulation.detects_symbols else None
    return draw, Score(simulation.method.kernel(), fusion, tuple(scorers))


def draw_of(scene: Scene, data_slots: int) -> Draw:
    system = scene.system
    return Draw(
        antennas=system.num_antennas,
        rf_chains=system.num_rf_chains,
        grid=scene.grid if scene.needs_whole_blocks else Grid(1, system.pilot_slots, data_slots),
        modulation=system.modulation,
        stages=scene.stages.functions,
        variation=scene.stages.variation,
    )


def environment_of(
    scene: Scene, privacy: Privacy, stream: Stream, table: Layout | None = None
) -> Environment:
    environment = Environment(
        seed=np.uint32(scene.seed),
        stream=np.uint32(stream),
        sequences=scene.sequences,
        table=scene.table if table is None else table,
        epsilon=np.float64(privacy.epsilon),
        delta=np.float64(privacy.delta),
        bias_db=np.float64(scene.knowledge.bias_db),
        spread_db=np.float64(scene.knowledge.spread_db),
    )
    return at_precision(environment, scene.precision)


def items_of(scene: Scene, stream: Stream, indices: np.ndarray) -> Item:
    """The items of a batch, without their layouts."""
    channels = at_precision(scene.stored_channels(indices, stream), scene.precision)
    return Item(indices.astype(np.uint32), channel=channels)


def program_key(simulation: Simulation) -> tuple[Hashable, ...]:
    """Simulations with equal keys share their compiled kernels."""
    scene = simulation.scene
    kind = (scene.is_correlated, scene.draws_layouts)
    return (*stages(simulation), scene.sizes, kind, simulation.batching)
