"""The block error rate and the BER where plain draws see no error."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import jax
import numpy as np
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key
from pcmc.config.values import Integer, Positive, Section
from pcmc.core.rare import splitting
from pcmc.core.rare.chains import Chain
from pcmc.core.rare.verdict import FEWEST_REPEATS, Walks, verdict
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores
from pcmc.engine.runner import Runner
from pcmc.engine.stages import environment_of, stages
from pcmc.errors import InputError
from pcmc.methods.contract import Method, Parameters, kernel_inputs
from pcmc.methods.registry import refuse_large
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Column, Row, Statistic, interval_columns
from pcmc.plan.demands import CostEstimate, Demands, Report
from pcmc.plan.simulation import Measurement, Point, Simulation, Summary
from pcmc.plan.tasks import Reduction, RunTasks, Task

UNRESOLVED = "unresolved"


class RareSettings(Section):
    max_blocks: Annotated[Integer, Field(ge=20_000, le=100_000_000)] = key(
        400_000, "the budget for each point and method"
    )
    relative_width: Positive = key(
        0.7, "fewer are used once the block error rate's interval is narrower than this share of it"
    )


@dataclass(frozen=True, eq=False)
class RareErrors(Measurement):
    """An estimate from independent repeats, checked against one another and the plain draws."""

    rare: RareSettings

    settings = (
        Setting(
            "scores.rare_errors",
            bool,
            key(False, "estimate error rates that plain draws cannot reach"),
        ),
        Setting(
            "rare",
            RareSettings,
            key(RareSettings(), "how long rare errors are sought", affects=Affects.EFFORT),
        ),
    )

    columns = (
        Column(
            "block_error_rare",
            "the share of blocks with an error, by subset simulation",
            Statistic.ESTIMATE,
            label="Share of blocks with an error (subset simulation)",
            is_logarithmic=True,
        ),
        Column(
            "ber_rare",
            "the bit error rate, likewise",
            Statistic.ESTIMATE,
            label="Bit error rate (subset simulation)",
            is_logarithmic=True,
        ),
        Column("rare_blocks", "the blocks that those took"),
        Column("rare_status", "`estimated`, or why they are unresolved"),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        config, scene, rare = point.config, point.scene, point.config.value("rare")
        if not config.value("scores.rare_errors"):
            if rare != RareSettings():
                raise InputError("the rare keys need scores.rare_errors=true; set it, or drop them")
            return None
        if not config.scores.symbols:
            raise InputError("scores.rare_errors needs the payload; set scores.symbols=true")
        # A walk can miss a whole way of failing that hides in numbers which it cannot move.
        unmoved = {
            "layout.redraw_users": config.layout.redraw_users,
            "layout.count": config.layout.count > 1,
            "channels.file": config.channels.file,
            "detection.noise_std": config.detection.noise_std,
            "knowledge.spread_db": config.knowledge.spread_db,
        }
        if conflicts := [name for name, is_set in unmoved.items() if is_set] + [*scene.stages.keys]:
            is_layout = conflicts[0].startswith("layout")
            raise InputError(
                "scores.rare_errors is validated only on one layout, with Gaussian fading, full "
                f"power and switches, so it excludes {conflicts[0]}; "
                f"{'sweep layout.seed in its place' if is_layout else 'drop one'}"
            )
        sizes = scene.sizes
        states = splitting.CHAINS * sizes.aps * sizes.antennas * sizes.slots
        refuse_large({f"APs × antennas × slots × {splitting.CHAINS} chains": states})
        return cls(rare)

    def demands(self) -> Demands:
        return Demands(CostEstimate(training_realizations=self.rare.max_blocks // 2), reads=())

    def compute(self, summary: Summary, run: RunTasks, count: int) -> Walks | None:
        """A pilot walk that chooses the levels, and then repeats until the interval is narrow."""
        stored_as, most = f"{summary.simulation.identity.key} rare", self.rare.max_blocks
        allowed = 2 * most // (FEWEST_REPEATS + 2)
        choose = functools.partial(_choose_levels, summary.parameters, allowed)
        first = Task(
            choose, Reduction.ONCE, key=f"{stored_as} levels within {allowed}", weight=allowed / 2
        )
        if (pilot := next(run([first]), None)) is None:  # A dry run skips it.
            return None
        walks = Walks(pilot, [])
        if pilot["levels"][-1] > 0:
            return walks
        blocks = len(pilot["levels"]) * splitting.BLOCKS_PER_LEVEL
        repeat = functools.partial(_repeat, summary.parameters, pilot)
        # Repeats on other levels are as valid, but could not be added up level by level.
        stored_as += f" on {pilot['levels'].tolist()}"
        tasks = (
            Task(repeat, Reduction.ONCE, [unit + 1], stored_as, unit, weight=blocks)
            for unit in range((most - walks.blocks) // blocks)
        )
        for estimates in run(tasks):
            walks.repeats.append(estimates)
            if walks.is_narrower_than(self.rare.relative_width):
                break
        return walks

    def report(self, summary: Summary) -> Report:
        if (walks := summary.computed.get(self)) is None:
            return Report({})
        own = "_private" if summary.means["ser_private"].count else ""
        doubt = verdict(walks, summary.share(f"block_error{own}"), summary.share(f"ber{own}"))
        columns: Row = {}
        for name in ("block_error", "ber"):
            columns |= interval_columns(f"{name}_rare", None if doubt else walks.interval(name))
        status = f"{UNRESOLVED}: {doubt}" if doubt else "estimated"
        return Report(columns | {"rare_blocks": walks.blocks, "rare_status": status})

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        statuses = (
            (summary.simulation.label, report.columns.get("rare_status", ""))
            for summary in summaries
            for report in summary.reports()
        )
        return [
            warning(f"the rare errors of {label} are {status}")
            for label, status in statuses
            if status.startswith(UNRESOLVED)
        ]


def _choose_levels(
    parameters: Parameters,
    most_blocks: int,
    runner: Runner,
    simulation: Simulation,
    indices: Sequence[int],
) -> Scores:
    return splitting.choose_levels(_walker(parameters, runner, simulation), most_blocks)


def _repeat(
    parameters: Parameters,
    pilot: Scores,
    runner: Runner,
    simulation: Simulation,
    indices: Sequence[int],
) -> Scores:
    return splitting.repeat(_walker(parameters, runner, simulation), pilot, number=indices[0])


def _walker(parameters: Parameters, runner: Runner, simulation: Simulation) -> splitting.Walker:
    scene, method, (draw, score) = simulation.scene, simulation.method, stages(simulation)
    return splitting.Walker(
        method=simulation.name,
        chain=Chain(draw, score.kernel, method.setup.detection, scene.sizes),
        environment=environment_of(scene, method.setup.privacy, Stream.SCORED),
        inputs=jax.tree.map(np.asarray, kernel_inputs(method, parameters)),
        seed=scene.seed,
        precision=scene.precision,
        apply=functools.partial(runner.apply, simulation),
    )
