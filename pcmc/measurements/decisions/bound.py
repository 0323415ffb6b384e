"""A bound on any attacker who sees only the decisions, for the network and for each user."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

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
from pcmc.core.statistics.running import RunningMean, RunningShare
from pcmc.methods.contract import Method
from pcmc.plan.measurement import Measurement, Point, Report, Row, Run, Table
from pcmc.plan.scene import Scene
from pcmc.report.cells import score_cell, table_of
from pcmc.results.rows import error_rate_columns
from pcmc.results.summary import Summary
from pcmc.wording import counted, listed

# For each user, the share of the watched blocks in which it has an error.
USER_ERRORS = "user_block_errors"
# Stored scores may have only this in its place: whether any user has one.
ANY_ERROR = "any_block_error"
_USEFUL_BOUND = 0.1


def reveals_only_decisions(method: Method) -> bool:
    return method.guarantee(method.parameters()).kind == Kind.DECISIONS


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

    def __init__(self, layouts: int, subcarriers: int, users: int) -> None:
        self.anyone, self.one_user = RunningMean(layouts), RunningMean(layouts)
        self.blocks = RunningShare(layouts, subcarriers)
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
        self.blocks.add(shares.mean(1))
        layouts = (start + np.arange(len(shares))) % len(self.trials)
        np.add.at(self.block_shares, layouts, shares)
        np.add.at(self.watches, layouts, shares > 0)
        np.add.at(self.trials, layouts, 1)


@dataclass(frozen=True, eq=False)
class DecisionBound(Measurement):
    """Decisions tell an attacker more than the payloads do only if one of them is wrong."""

    scene: Scene
    # None for a method that reveals more, or under `scores.symbols=false`.
    blocks: int | None

    labels: ClassVar = {
        "attacker_advantage_bound": "Bound on an attacker's advantage",
        "user_advantage_bound": "Bound on the advantage from one user's decisions",
        "user_block_error": "Share of a user's blocks with an error",
    }
    logarithmic = tuple(labels)

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self:
        applies = reveals_only_decisions(method) and point.config.scores.symbols
        return cls(point.scene, point.config.value("attack.blocks") if applies else None)

    def scorer(self) -> UserErrors | None:
        return UserErrors(self.blocks) if self.blocks else None

    def tally(self) -> BlockErrorCounts | None:
        if not self.blocks:
            return None
        scene = self.scene
        return BlockErrorCounts(scene.layout.count, scene.files.subcarriers, scene.sizes.users)

    def report(self, summary: Summary) -> Report:
        if not self.blocks:
            return Report({"attacker_advantage_bound": None})
        counts = summary.tallies[self]
        columns: Row = {
            "attacker_advantage_bound": self._bound(counts.anyone),
            "blocks_watched": self.blocks,
        }
        if counts.blocks.count < summary.count:
            return Report(columns)
        columns |= error_rate_columns("user_block_error", counts.blocks)
        columns["user_advantage_bound"] = self._bound(counts.one_user)
        return Report(columns, tables={"users": self._user_rows(counts)})

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[str]:
        common: list[str] = []
        rare: list[str] = []
        for summary in summaries:
            own = summary.simulation.measurement(cls)
            if own and own.blocks:
                errors = summary.tallies[own].anyone
                if (own._bound(errors) or 0) > _USEFUL_BOUND:
                    is_common = errors.mean > _USEFUL_BOUND / 2
                    (common if is_common else rare).append(summary.simulation.label)
        causes = {"errors are too common": common, "the users were drawn too few times": rare}
        return [
            f"warning: {cause} for the bound on an attacker's advantage to mean much: "
            f"{'; '.join(labels)}"
            for cause, labels in causes.items()
            if labels
        ]

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        rows = [row for row in run.rows if row["guarantee_kind"] == Kind.DECISIONS]
        rows = [row for row in rows if row["ser_private"] is not None]
        config = run.record["config"]
        # A bound that does not say how many blocks it covers cannot be relied on.
        rows = [
            row if row.get("blocks_watched") else row | {"attacker_advantage_bound": None}
            for row in rows
        ]
        if unbounded := [row for row in rows if row["attacker_advantage_bound"] is None]:
            fix = "set layout.redraw_users=true"
            if config["layout"]["redraw_users"]:
                fix = "run the sweep again with this output_dir"
            yield (
                f"{listed(row['method'] for row in unbounded)} has no ε. For a bound on what its "
                f"decisions tell of positions, the users must be drawn many times: {fix}."
            )
        if bounded := [row for row in rows if row["attacker_advantage_bound"] is not None]:
            yield from _bounds(bounded)

    def _bound(self, errors: RunningMean) -> float | None:
        """There are as many trials as drawings of the users."""
        layout, files = self.scene.layout, self.scene.files
        if layout.redraw_users:
            return hoeffding_bound(errors.mean, errors.count)
        if layout.count > 1 and files.users is None:
            means = errors.layout_means()
            return hoeffding_bound(float(means.mean()), len(means))
        return None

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


def _bounds(rows: list[Row]) -> Iterator[Table | str]:
    def bound(column: str) -> Callable[[Row], str]:
        return lambda row: "-" if row.get(column) is None else f"{row[column]:.2g}"

    columns = {
        "watching": lambda row: counted(row["blocks_watched"], "block"),
        "blocks with an error": score_cell("block_error_private"),
        "bound, all users": bound("attacker_advantage_bound"),
        "a user's blocks with an error": score_cell("user_block_error"),
        "bound, one user": bound("user_advantage_bound"),
    }
    yield table_of(
        "What the decisions can tell of positions:",
        rows,
        columns,
        "The decisions differ from the payload only where a symbol is wrong, so a small bound "
        "means that they tell little. The bound for one user covers only that user's own "
        "decisions, and other users' errors may tell of its position too. Both are means over the "
        "drawn positions.",
        ["With 95% confidence, no attacker's chance rises by more than the bound; 1 says nothing."],
    )
    yield from dict.fromkeys(f"{row['method']} has {row['guarantee']}." for row in rows)
