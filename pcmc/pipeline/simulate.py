"""Finish one simulation: take what is stored, and compute and store the rest."""

import time
from collections.abc import Callable

import numpy as np

from pcmc.attack.area import Area
from pcmc.attack.attacker import Attacker
from pcmc.engine.cluster import Cluster
from pcmc.engine.realization import READING
from pcmc.engine.runner import Batch, refuse_non_finite
from pcmc.engine.tuning import Tuner
from pcmc.methods.base import Parameters
from pcmc.plan.drops import Stream
from pcmc.plan.simulation import Scores, Simulation
from pcmc.results.store import Store
from pcmc.results.summary import Summary

_SECONDS_PER_SAVE = 1.0
_MOST_PER_SAVE = 4096


def restore(simulation: Simulation, store: Store) -> Summary | None:
    parameters = store.parameters(simulation.identity.key)
    if parameters is None:
        return None
    summary = Summary(simulation, parameters)
    for scores in store.read(simulation.identity.key):
        summary.add(scores)
        if summary.stopped_by:
            break
    return summary


def simulate(
    simulation: Simulation, store: Store, cluster: Cluster, advance: Callable[[int], None]
) -> Summary:
    """`advance` hears of each newly computed group of realizations."""
    key, summary = simulation.identity.key, restore(simulation, store)
    if summary is None:
        summary = Summary(simulation, simulation.method.search(Tuner(simulation, cluster)))
        store.begin(key, summary.parameters)
    if summary.stopped_by:
        return summary
    parameters = summary.parameters
    attacker = _train(simulation, parameters, cluster) if simulation.scores.location else None
    size = grain = cluster.grain(simulation)
    while not summary.stopped_by:
        start, began = summary.count, time.monotonic()
        end = min(start + size, max(summary.next_check, start + grain), simulation.realizations)
        batch = Batch.of(Stream.SCORED, range(start, end), parameters)
        scores = cluster.run(simulation, batch)
        refuse_non_finite(scores, simulation.name, batch.indices)
        if attacker:
            users = simulation.scene.positions(Stream.SCORED, np.array(batch.indices))[1]
            found = attacker.locate(_take_readings(scores), users)
            scores |= {f"position_{view}": points for view, points in found.items()}
            refuse_non_finite(scores, simulation.name, batch.indices)
        store.append(key, start, scores)
        summary.add(scores)
        advance(end - start)
        rate = (end - start) / (time.monotonic() - began + 1e-6)
        size = max(1, int(min(rate * _SECONDS_PER_SAVE, _MOST_PER_SAVE) / grain)) * grain
    return summary


def _train(simulation: Simulation, parameters: Parameters, cluster: Cluster) -> Attacker:
    """On realizations of its own, which are never scored."""
    scene = simulation.scene
    batch = Batch.of(Stream.ATTACK_TRAINING, range(simulation.scores.attack_training), parameters)
    scores = cluster.run(simulation, batch)
    refuse_non_finite(scores, simulation.name, batch.indices)
    aps, users = scene.positions(batch.stream, np.array(batch.indices))
    area = Area(scene.layout, scene.sources.centre, aps[0])
    granted = simulation.method.guarantee(parameters).view
    return Attacker(
        area, granted, _take_readings(scores), users, scene.seed, simulation.attack.known_users
    )


def _take_readings(scores: Scores) -> Scores:
    names = [name for name in scores if name.startswith(READING)]
    return {name.removeprefix(READING): scores.pop(name) for name in names}
