"""A bound on any attacker who sees only the decisions, for the network and for each user."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.core.model.signals import nearest_levels
from pcmc.core.privacy.guarantee import Kind
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.intervals import binomial_bound, hoeffding_bound
from pcmc.core.statistics.running import RunningMean
from pcmc.methods.contract import Method
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Column, Row, Statistic
from pcmc.plan.demands import Demands, Report
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Measurement, Point, Summary

# For each user, the share of the watched blocks in which it has an error.
USER_ERRORS = "user_block_errors"
# Stored scores may have only this in its place: whether any user has one.
ANY_ERROR = "any_block_error"
USEFUL_BOUND = 0.1


def reveals_only_decisions(method: Method) -> bool:
    return method.guarantee(method.parameters()).kind == Kind.DECISIONS


def certified_chance(scene: Scene, events: RunningMean) -> float | None:
    """A 95% upper bound on an event's chance, with each drawing of the users as one trial.

    None unless they are drawn many times.
    """
    if scene.layout.redraw_users:
        return hoeffding_bound(events.mean, events.count)
    if scene.layout.count > 1 and scene.files.users is None:
        means = events.layout_means()
        return hoeffding_bound(float(means.mean()), len(means))
    return None


@dataclass(frozen=True)
class UserErrors:
    """Which users have a wrong decision in a block."""

    blocks: int

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        assert block.symbols is not None
        modulation = block.observation.modulation
        decided = nearest_levels(outcome.private_decisions(modulation), modulation)
        wrong = jnp.any(decided != nearest_levels(block.symbols, modulation), axis=(0, 2))
        return {USER_ERRORS: wrong.astype(jnp.float32)}


class BlockErrorCounts:
    """Counts the realizations with any wrong decision in their watched blocks."""

    def __init__(self, layouts: int, users: int) -> None:
        self.anyone, self.one_user = RunningMean(layouts), RunningMean(layouts)
        # By layout and user.
        self.block_shares, self.watches = np.zeros((2, layouts, users))
        self.trials = np.zeros(layouts, int)

    def add(self, scores: Scores, start: int) -> None:
        if USER_ERRORS not in scores:
            self.anyone.add(scores[ANY_ERROR])
            return
        # A mean over blocks can pass 1 by rounding.
        shares = np.minimum(scores[USER_ERRORS], 1)
        self.anyone.add(shares.max(1) > 0)
        self.one_user.add((shares > 0).mean(1))
        layouts = (start + np.arange(len(shares))) % len(self.trials)
        np.add.at(self.block_shares, layouts, shares)
        np.add.at(self.watches, layouts, shares > 0)
        np.add.at(self.trials, layouts, 1)


def _mean_user_error(scores: Scores) -> np.ndarray | None:
    # A mean over blocks can pass 1 by rounding.
    return np.minimum(scores[USER_ERRORS], 1).mean(1) if USER_ERRORS in scores else None


@dataclass(frozen=True, eq=False)
class DecisionBound(Measurement):
    """Decisions tell an attacker more than the payloads do only if one of them is wrong."""

    scene: Scene
    # None for a method that reveals more, or under `scores.symbols=false`.
    blocks: int | None

    columns = (
        Column(
            "attacker_advantage_bound",
            "for either feedback: the most that its decisions add to any attacker's chance. "
            "Empty unless the users are drawn many times",
            label="Bound on an attacker's advantage",
            is_logarithmic=True,
        ),
        Column("blocks_watched", "the blocks that this bound covers"),
        Column(
            "user_block_error",
            "the share of a user's blocks with an error, as a mean over the users",
            Statistic.ERROR_RATE,
            label="Share of a user's blocks with an error",
            is_logarithmic=True,
            values=_mean_user_error,
        ),
        Column(
            "user_advantage_bound",
            "the bound for one user's decisions, likewise",
            label="Bound on the advantage from one user's decisions",
            is_logarithmic=True,
        ),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self:
        applies = reveals_only_decisions(method) and point.config.scores.symbols
        return cls(point.scene, point.config.value("attack.blocks") if applies else None)

    def demands(self) -> Demands:
        return Demands(needs_payload=False, reads=())

    def scorer(self) -> UserErrors | None:
        return UserErrors(self.blocks) if self.blocks else None

    def tally(self) -> BlockErrorCounts | None:
        if not self.blocks:
            return None
        scene = self.scene
        return BlockErrorCounts(scene.layout.count, scene.sizes.users)

    def report(self, summary: Summary) -> Report:
        if not self.blocks:
            return Report({"attacker_advantage_bound": None})
        counts = summary.tallies[self]
        columns: Row = {
            "attacker_advantage_bound": certified_chance(self.scene, counts.anyone),
            "blocks_watched": self.blocks,
        }
        if counts.one_user.count < summary.count:
            return Report(columns)
        columns |= summary.cells(self.columns)
        columns["user_advantage_bound"] = certified_chance(self.scene, counts.one_user)
        return Report(columns, tables={"users": self._user_rows(counts)})

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        common: list[str] = []
        rare: list[str] = []
        stopped: list[str] = []
        for summary in summaries:
            own = summary.simulation.measurement(cls)
            if own and own.blocks:
                errors = summary.tallies[own].anyone
                bound = certified_chance(own.scene, errors)
                is_short = summary.count < summary.simulation.realizations
                if bound is not None and summary.stopped_by and is_short:
                    stopped.append(summary.simulation.label)
                if (bound or 0) > USEFUL_BOUND:
                    is_common = errors.mean > USEFUL_BOUND / 2
                    (common if is_common else rare).append(summary.simulation.label)
        causes = {"errors are too common": common, "the users were drawn too few times": rare}
        notices = [
            warning(
                f"{cause} for the bound on an attacker's advantage to mean much: "
                f"{'; '.join(labels)}"
            )
            for cause, labels in causes.items()
            if labels
        ]
        if stopped:
            notices.append(
                warning(
                    "the bounds on an attacker's advantage are certified for a fixed number of "
                    f"realizations, so drop the stop keys before you cite: {'; '.join(stopped)}"
                )
            )
        return notices

    def _user_rows(self, counts: BlockErrorCounts) -> list[Row]:
        trials = counts.trials[counts.trials > 0, None]
        shares = counts.block_shares[: len(trials)] / trials
        # Subcarriers of one realization are one trial.
        together = self.scene.files.subcarriers
        events = np.ceil(counts.watches[: len(trials)] / together)
        limits = binomial_bound(events, -(-trials // together))
        return [
            {
                "layout": layout + 1,
                "user": user + 1,
                "blocks": int(trials[layout, 0]) * (self.blocks or 1),
                "block_error": float(share),
                "block_error_hi": float(limits[layout, user]),
            }
            for (layout, user), share in np.ndenumerate(shares)
        ]
