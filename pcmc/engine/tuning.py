"""The paper's search over radius and iterations, on realizations that are never scored."""

import numpy as np

from pcmc.engine.cell import Cell, Setting
from pcmc.engine.cluster import Cluster
from pcmc.engine.gradient_tuning import learn_setting
from pcmc.engine.runner import Job
from pcmc.engine.statistics import refuse_non_finite
from pcmc.engine.trial import Stream

# (share of the candidates, fresh realizations) in each heat. At most 2,100 rounds at K=5, where
# 500 scored realizations take at least 2,500. It is fixed, so more realizations keep the choice.
_HEATS = ((1.0, 1), (0.2, 3), (0.06, 8))
_FINAL_REALIZATIONS = 64


def radius_ratios(users: int) -> np.ndarray:
    """Radii over the paper's bound. The true nuclear norm is 1/K (one user dominates) to 1/√K."""
    return np.geomspace(0.75 / users, 4 / users**0.5, 10)


def choose_setting(cell: Cell, cluster: Cluster) -> Setting:
    ratios = [0.0] if cell.fixed_radius is not None else radius_ratios(cell.config.system.num_users)
    candidates = [Setting(n, float(ratio)) for n in cell.possible_rounds for ratio in ratios]
    best = _race(cell, cluster, candidates) if len(candidates) > 1 else candidates[0]
    if cell.config.fw.tuner == "gradient" and "fw.tuner" in cell.method.reads:
        used = sum(count for _, count in _HEATS)
        finalists = [best, learn_setting(cell, best, used + _FINAL_REALIZATIONS)]
        errors = _total_nmse(cell, cluster, finalists, range(used, used + _FINAL_REALIZATIONS))
        return finalists[errors.argmin()]
    return best


def _race(cell: Cell, cluster: Cluster, candidates: list[Setting]) -> Setting:
    """All candidates see the same draws, so a few realizations rank them well."""
    totals, entered, used = np.zeros(len(candidates)), len(candidates), 0
    for share, count in _HEATS:
        kept = np.argsort(totals, kind="stable")[: max(round(share * entered), 2)]
        candidates = [candidates[index] for index in kept]
        totals = totals[kept] + _total_nmse(cell, cluster, candidates, range(used, used + count))
        used += count
    return candidates[totals.argmin()]


def _total_nmse(
    cell: Cell, cluster: Cluster, settings: list[Setting], indices: range
) -> np.ndarray:
    job = Job(Stream.TUNING, [*indices] * len(settings), [s for s in settings for _ in indices])
    errors = cluster.run(cell, job)["nmse"]
    refuse_non_finite({"nmse while tuning": errors}, cell.name, job.indices)
    return errors.astype(float).reshape(len(settings), -1).sum(1)
