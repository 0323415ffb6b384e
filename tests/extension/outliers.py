"""The share of a channel's entries that are estimated badly."""

from dataclasses import dataclass

from pcmc.config.declaration import Setting, key
from pcmc.plan.columns import Column, Statistic
from pcmc.plan.simulation import Measurement


@dataclass(frozen=True)
class Outliers(Measurement):
    threshold: float

    settings = (Setting("scores.outlier_above", float | None, key(None, "in units of the gain")),)
    columns = (Column("outliers", "the share of bad entries", Statistic.ERROR_RATE),)
    blocks = 1

    @classmethod
    def plan(cls, point, method):
        threshold = point.config.value("scores.outlier_above")
        return None if threshold is None else cls(threshold)

    def scorer(self):
        return self

    def __call__(self, block, outcome, detected):
        error = abs(outcome.estimate.channel - block.channel) ** 2 / block.true_gains[:, None]
        return {"outliers": (error > self.threshold).mean()}
