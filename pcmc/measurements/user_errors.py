"""The distribution of the users' symbol error rates."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from jaxtyping import Array

from pcmc.config.declaration import Setting, key
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.scoring import Scores
from pcmc.core.receiver.scores import share_wrong
from pcmc.errors import InputError
from pcmc.methods.contract import Method
from pcmc.plan.demands import Demands, Report
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Measurement, Point, Summary

_NAME = "user_ser"


@dataclass(frozen=True)
class ErrorsOfEachUser:
    """Scores a method's own decisions if it has any."""

    blocks: int = 1

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        assert detected is not None
        modulation, decided = block.observation.modulation, detected.symbols
        if outcome.estimate.private_symbols is not None:
            decided = outcome.private_decisions(modulation)
        each = jax.vmap(lambda x, y: share_wrong(x[None], y[None], modulation))
        return {_NAME: each(decided, block.symbols)}


class UserTally:
    """Each user's wrong symbols, over all the realizations in which it stands still."""

    def __init__(self, scene: Scene) -> None:
        self.slots, self.are_redrawn = scene.sizes.data_slots, scene.layout.redraw_users
        self.errors = np.zeros((scene.layout.count, scene.sizes.users), int)
        self.blocks = np.zeros(scene.layout.count, int)
        self.redrawn: Counter[float] = Counter()

    def add(self, scores: Scores, start: int) -> None:
        errors = np.rint(scores[_NAME] * self.slots).astype(int)
        if self.are_redrawn:
            self.redrawn.update((errors / self.slots).ravel().tolist())
            return
        layouts = (start + np.arange(len(errors))) % len(self.blocks)
        np.add.at(self.errors, layouts, errors)
        np.add.at(self.blocks, layouts, 1)

    def users_by_rate(self) -> Counter[float]:
        seen = self.blocks > 0
        rates = self.errors[seen] / (self.slots * self.blocks[seen, None])
        return self.redrawn + Counter(rates.ravel().tolist())


@dataclass(frozen=True, eq=False)
class UserErrorRates(Measurement):
    """How many users have each symbol error rate."""

    scene: Scene

    settings = (
        Setting(
            "scores.user_ser", bool, key(False, "the distribution of the users' symbol error rates")
        ),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        if not point.config.value("scores.user_ser"):
            return None
        if not point.config.scores.symbols:
            raise InputError("scores.user_ser needs the payload; set scores.symbols=true")
        return cls(point.scene)

    def demands(self) -> Demands:
        return Demands(needs_payload=False, reads=())

    def scorer(self) -> ErrorsOfEachUser:
        return ErrorsOfEachUser()

    def tally(self) -> UserTally:
        return UserTally(self.scene)

    def report(self, summary: Summary) -> Report:
        counts, below, rows = summary.tallies[self].users_by_rate(), 0, []
        for rate, users in sorted(counts.items()):
            below += users
            rows.append({"ser": rate, "users": users, "share_at_most": below / counts.total()})
        return Report({}, tables={_NAME: rows})
