"""How hard the compiler should try: in a short run, compiling takes longer than running."""

import collections
import functools
import os
from collections.abc import Hashable, Iterable
from typing import Any, Literal, NamedTuple

import jax

from pcmc.core.numerics.compiler import UNFUSED_SUMS, is_accepted
from pcmc.core.realization.scoring import blocks_per_realization
from pcmc.engine.stages import stages
from pcmc.plan.simulation import Simulation

Level = Literal["none", "quick", "full", "autotuned"]

# Cores take whole realizations. Splitting each loop as well costs time, and a loop that does not
# split evenly is no longer vectorised.
_FULL = UNFUSED_SUMS | {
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
    "autotuned": _FULL,
    "full": _FULL,
    "quick": _QUICK,
    # A third of that again, for code that is 2 to 7 times slower.
    "none": _QUICK | {"xla_backend_optimization_level": 0},
}
# Without autotuning, products go to cuBLAS, whose kernels need no compiling.
QUICK_GPU = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}

# Work is a method's effort times APs, slots and blocks. From these, each level pays for itself.
_QUICK_FROM, _FULL_FROM = 1.5e7, 3e8
# About 100 s of an H100's kernels by the model, beside some 20 s for timing their candidates.
_AUTOTUNED_FROM = 5e11
_DRAW_EFFORT = 5
# About what compiling a kernel takes, in the same unit.
COMPILING = 6e7


def compiler_options(
    platform: str, level: Level, autotune: bool | Literal["auto"]
) -> dict[str, Any]:
    """On a GPU, XLA's default is to autotune: it times many candidates for each product."""
    if platform == "cpu":
        return cpu_options(level)
    if autotune == "auto":
        # A level in XLA_FLAGS is the user's choice, which no option here may override.
        autotune = level == "autotuned" or "xla_gpu_autotune_level" in os.getenv("XLA_FLAGS", "")
    return QUICK_GPU if platform == "gpu" and not autotune else {}


@functools.cache
def cpu_options(level: Level) -> dict[str, Any]:
    """Those of the level's options that this XLA has."""
    if is_accepted(CPU_OPTIONS[level]):
        return CPU_OPTIONS[level]
    return {name: x for name, x in CPU_OPTIONS[level].items() if is_accepted({name: x})}


class WorkPerRealization(NamedTuple):
    """The work of each stage, and how many realizations are run beside the scored ones."""

    drawing: float
    scoring: float
    summing: float
    unscored: int

    @classmethod
    def of(cls, simulation: Simulation) -> "WorkPerRealization":
        sizes, cost, (draw, score) = (
            simulation.scene.sizes,
            simulation.method.cost(),
            stages(simulation),
        )
        efforts = [measurement.demands().cost for measurement in simulation.measurements]
        samples = sizes.aps * draw.grid.slots * blocks_per_realization(score)
        return cls(
            drawing=samples * _DRAW_EFFORT,
            scoring=samples * (cost.effort + sum(effort.scoring for effort in efforts)),
            summing=sizes.aps * sum(effort.summing * effort.passes for effort in efforts),
            unscored=cost.tuning_realizations + sum(each.training_realizations for each in efforts),
        )


class Workload:
    """The work that a run asks of each program, over all the simulations that share it."""

    def __init__(self, simulations: Iterable[Simulation] = ()) -> None:
        self._work: dict[Hashable, float] = collections.defaultdict(float)
        for simulation in simulations:
            for program, work in _work_by_program(simulation).items():
                self._work[program, simulation.scene.sizes] += work

    def level(self, program: Hashable, simulation: Simulation) -> Level:
        """`program` is one of the simulation's stages; any other counts as its summing."""
        work_alone = _work_by_program(simulation)
        if program not in work_alone:
            program = simulation.identity.key
        work = self._work.get((program, simulation.scene.sizes), work_alone[program])
        if work < _QUICK_FROM:
            return "none"
        if work < _FULL_FROM:
            return "quick"
        return "full" if work < _AUTOTUNED_FROM else "autotuned"


def _work_by_program(simulation: Simulation) -> dict[Hashable, float]:
    work, (draw, score) = WorkPerRealization.of(simulation), stages(simulation)
    count = simulation.realizations + work.unscored
    by_program: dict[Hashable, float] = {
        draw: count * work.drawing,
        score: count * work.scoring,
        simulation.identity.key: max(simulation.realizations * work.summing, _QUICK_FROM),
    }
    # Detection costs about as much as the draw, and so does decoding.
    if halves := score.halves():
        _, scoring = halves
        by_program[scoring] = count * work.drawing
    if score.finishing:
        by_program[score.finishing] = count * work.drawing
    return by_program
