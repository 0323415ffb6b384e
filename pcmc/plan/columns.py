"""How a column of results.csv is declared: once, with its meaning, kind and label.

Its interval, its paired test, its axis, its table and figure, the manual's table of columns and the
refusal of a user's score of that name all follow from that.
"""

import enum
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.intervals import Interval
from pcmc.core.statistics.running import RunningMean, RunningShare

Row: TypeAlias = dict[str, Any]


class Statistic(enum.Enum):
    """What kind of number a column holds. The first four are means of a score."""

    MEAN = enum.auto()
    POSITIVE_MEAN = enum.auto()
    # Positive, with rare large values that a short run misses.
    HEAVY_TAILED_MEAN = enum.auto()
    # A share from 0 to 1, and mostly 0 where all goes well.
    ERROR_RATE = enum.auto()
    # A function of means over each layout, which is paired by the jackknife.
    RATE = enum.auto()
    # A median or a share of the attacker's errors, which is paired by its positions.
    LOCATION = enum.auto()
    # Any other number with limits, which cannot be paired.
    ESTIMATE = enum.auto()
    # A number or text without limits.
    FACT = enum.auto()


_MEANS = (
    Statistic.MEAN,
    Statistic.POSITIVE_MEAN,
    Statistic.HEAVY_TAILED_MEAN,
    Statistic.ERROR_RATE,
)


class Column(NamedTuple):
    """A column; or with `variants`, a family of them."""

    name: str
    # For the manual.
    meaning: str
    statistic: Statistic = Statistic.FACT
    # For an axis.
    label: str | None = None
    is_logarithmic: bool = False
    # For the report: the heading of its figure, and how to read that.
    heading: str | None = None
    guide: str | None = None
    # Each realization's value, or None if the scores lack it. Default: the score of its name.
    values: Callable[[Scores], np.ndarray | None] | None = None
    # `placeholder` is a word of the name and the label, such as SCHEME. `variants` maps each of its
    # replacements to the words for it.
    placeholder: str = ""
    variants: Mapping[str, str] = {}

    @property
    def is_mean(self) -> bool:
        return self.statistic in _MEANS

    def family(self) -> list["Column"]:
        """A column for each variant; without variants, itself."""
        if not self.placeholder:
            return [self]
        return [
            self._replace(
                name=self.name.replace(self.placeholder, variant),
                label=self.label and self.label.replace(self.placeholder, words),
                heading=self.heading and self.heading.replace(self.placeholder, variant),
                placeholder="",
            )
            for variant, words in self.variants.items()
        ]

    def cells(self, mean: RunningMean | None) -> Row:
        """The mean and its limits, which are empty without one."""
        if self.statistic == Statistic.ERROR_RATE:
            share = mean if isinstance(mean, RunningShare) else None
            cells = interval_columns(self.name, share.interval() if share else None)
            worst = share.worst_case_interval().high if share else None
            return cells | {f"{self.name}_hi_worst_case": worst}
        if mean is None:
            return interval_columns(self.name, None)
        if self.statistic == Statistic.HEAVY_TAILED_MEAN:
            return interval_columns(self.name, mean.tail_interval())
        if self.statistic == Statistic.POSITIVE_MEAN:
            return interval_columns(self.name, mean.positive_interval())
        return interval_columns(self.name, mean.plain_interval())


def interval_columns(name: str, interval: Interval | None) -> Row:
    """A value and its limits, which are empty if there is no interval."""
    value, low, high = map(float, interval) if interval else (None, None, None)
    return {name: value, f"{name}_lo": low, f"{name}_hi": high}


def interval_in(row: Row, name: str) -> Interval | None:
    if row.get(name) is None:
        return None
    return Interval(row[name], row[f"{name}_lo"], row[f"{name}_hi"])
