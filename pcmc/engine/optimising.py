"""How hard a CPU's compiler should try: in a short run, compiling takes longer than running."""

import collections
from collections.abc import Hashable, Iterable
from typing import Any, Literal

import jax

from pcmc.engine.rating import RateTerms
from pcmc.engine.realization import stages
from pcmc.plan.simulation import Simulation

Level = Literal["none", "quick", "full"]

# Cores take whole realizations. Splitting each loop as well costs time, and a loop that does not
# split evenly is no longer vectorised.
_FULL = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
# Half the time to compile, for up to a third in speed.
_QUICK = _FULL | {
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
    # Later versions of XLA have dropped the older, quicker emitters.
    **({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}),
}
CPU_OPTIONS: dict[Level, dict[str, Any]] = {
    "full": _FULL,
    "quick": _QUICK,
    # A third of that again, for code that is 2 to 7 times slower.
    "none": _QUICK | {"xla_backend_optimization_level": 0},
}
# The work, as a method's effort times APs, slots and blocks, at which each level pays for itself.
_QUICK_FROM, _FULL_FROM = 1.5e7, 3e8
_DRAW_EFFORT, _ATTACK_EFFORT = 5, 50
_RATE_EFFORT_PER_USER = 200


class Workload:
    """The work that a run asks of each program, over all the simulations that share it."""

    def __init__(self, simulations: Iterable[Simulation] = ()) -> None:
        self._work: dict[Hashable, float] = collections.defaultdict(float)
        for simulation in simulations:
            for program, work in _work_by_program(simulation).items():
                self._work[program, simulation.scene.sizes] += work

    def level(self, program: Hashable, simulation: Simulation) -> Level:
        alone = _work_by_program(simulation).get(program, _QUICK_FROM)
        work = self._work.get((program, simulation.scene.sizes), alone)
        return "none" if work < _QUICK_FROM else "quick" if work < _FULL_FROM else "full"


def _work_by_program(simulation: Simulation) -> dict[Hashable, float]:
    sizes, method, scores = simulation.scene.sizes, simulation.method, simulation.scores
    blocks, effort = simulation.realizations, method.effort()
    if scores.location:
        blocks = (blocks + scores.attack_training) * simulation.attack.blocks
        effort += _ATTACK_EFFORT
    samples = (blocks + method.search_length()) * sizes.aps * sizes.slots
    draw, score = stages(simulation)
    work: dict[Hashable, float] = {draw: samples * _DRAW_EFFORT, score: samples * effort}
    if simulation.rating:
        each = _RATE_EFFORT_PER_USER * sizes.users + method.effort() * sizes.slots
        work[RateTerms.of(simulation)] = simulation.realizations * sizes.aps * each
    return work
