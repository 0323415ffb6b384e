"""Finish one simulation's rates: take the sums that are stored, and compute and store the rest."""

import time
from collections.abc import Callable, Iterator

from pcmc.engine.cluster import Cluster
from pcmc.engine.runner import Batch
from pcmc.errors import InputError
from pcmc.plan.drops import Stream
from pcmc.results.rates import GROUPS, Sum
from pcmc.results.store import Store
from pcmc.results.summary import Summary

_SECONDS_PER_SAVE = 3.0


def summed_terms(
    summary: Summary, store: Store, cluster: Cluster, advance: Callable[[int], None]
) -> Iterator[Sum]:
    """One layout or group at a time, on the realizations that were scored."""
    simulation = summary.simulation
    assert simulation.rating is not None
    key = simulation.identity.key + simulation.rating.settings.model_dump_json(
        exclude_defaults=True
    )
    layouts, run = simulation.scene.layout.count, simulation.scene.sources.subcarriers
    units, grain = layouts if layouts > 1 else GROUPS, cluster.grain(simulation)
    runs = -(-summary.count // run)
    if runs < 2 * layouts:
        raise InputError("too few realizations were scored for rates; raise stop.check_every")
    size = 8 * grain
    for unit in range(min(units, runs)):
        # A realization's subcarriers stay in one group.
        starts = range(unit * run, summary.count, units * run)
        wanted = (len(starts) - 1) * run + min(run, summary.count - starts[-1])
        count, total = store.sums(key, unit, wanted)
        while count < wanted:
            began, end = time.monotonic(), min(count + size, wanted)
            indices = [starts[place // run] + place % run for place in range(count, end)]
            batch = Batch.of(Stream.SCORED, indices, summary.parameters)._replace(summed=True)
            for name, parts in cluster.run(simulation, batch).items():
                total[name] = total.get(name, 0) + parts.sum(0)
            store.keep_sums(key, unit, wanted, count := end, total)
            advance(len(indices))
            rate = len(indices) / (time.monotonic() - began + 1e-6)
            size = max(1, int(rate * _SECONDS_PER_SAVE / grain)) * grain
        yield count, total
