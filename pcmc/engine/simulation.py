"""Finish one cell: take what is stored, and compute and store the rest."""

import time
from collections.abc import Callable

from pcmc.engine.attack import Attack
from pcmc.engine.cell import Cell
from pcmc.engine.cluster import Cluster
from pcmc.engine.runner import Job
from pcmc.engine.statistics import refuse_non_finite
from pcmc.engine.store import Store
from pcmc.engine.summary import Summary
from pcmc.engine.trial import Stream
from pcmc.engine.tuning import choose_setting

_SECONDS_PER_SAVE = 1.0
_MOST_PER_SAVE = 4096


def restore(cell: Cell, store: Store) -> Summary | None:
    setting = store.setting(cell.key)
    if setting is None:
        return None
    summary = Summary(cell, setting)
    for scores in store.read(cell.key):
        summary.add(scores)
        if summary.stopped_by:
            break
    return summary


def simulate(cell: Cell, store: Store, cluster: Cluster, advance: Callable[[int], None]) -> Summary:
    """`advance` hears of each newly computed group of realizations."""
    summary = restore(cell, store)
    if summary is None:
        summary = Summary(cell, choose_setting(cell, cluster))
        store.add_cell(cell.key, summary.setting)
    if summary.stopped_by:
        return summary
    attack = Attack(cell, summary.setting, cluster) if cell.config.scores.location else None
    runner = cluster.runner
    # A vectorized batch costs the same however full it is; a looped one can be cut short.
    grain = cluster.size * (
        runner.batch_size(cell) if runner.vectorizes(cell) else len(runner.devices)
    )
    size = grain
    while not summary.stopped_by:
        start, began = summary.count, time.monotonic()
        end = min(start + size, max(summary.next_check, start + grain), cell.config.realizations)
        indices = list(range(start, end))
        scores = cluster.run(cell, Job(Stream.SCORED, indices, [summary.setting] * len(indices)))
        if attack:
            scores = attack.locate(scores, indices)
        refuse_non_finite(scores, cell.name, indices)
        store.append(cell.key, start, scores)
        summary.add(scores)
        advance(len(indices))
        rate = len(indices) / (time.monotonic() - began + 1e-6)
        size = max(1, int(min(rate * _SECONDS_PER_SAVE, _MOST_PER_SAVE) / grain)) * grain
    return summary
