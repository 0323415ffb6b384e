"""A results folder, from Python."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcmc.config.validation import suggestion
from pcmc.core.realization.scoring import Scores
from pcmc.core.statistics.pairing import Difference
from pcmc.errors import InputError
from pcmc.formats import read_results, read_store
from pcmc.library.comparing import paired_test
from pcmc.measurements.delivery import BOUND
from pcmc.plan.columns import Row
from pcmc.report.labels import all_labels, logarithmic_columns, with_claims
from pcmc.report.tables.packets import bounded_rows, terms_of
from pcmc.results.rate_bounds import REMEDY, bound_of
from pcmc.results.reading import scores_of
from pcmc.results.rows import point_label
from pcmc.wording import listed, number_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A method's name, or values of columns and swept keys.
Choice = str | Mapping[str, Any]


def load(folder: str | os.PathLike[str]) -> "Results":
    """The results that a sweep or `pcmc merge` wrote, in any format.

    Args:
        folder: The run's `output_dir`.

    Returns:
        A `Results`.

    Examples:
        >>> import tempfile, pcmc
        >>> folder = tempfile.mkdtemp()
        >>> settings = {"methods": ["pilot_only", "pilot_lmmse"], "system.num_aps": 10}
        >>> _ = pcmc.run_sweep(settings | {"realizations": 20, "output_dir": folder}, quiet=True)
        >>> results = pcmc.load(folder)
        >>> results.scores("pilot_only").shape
        (20,)
        >>> results.compare("pilot_lmmse", "pilot_only")[0]["difference_hi"] < 0
        True
    """
    return Results(Path(folder).expanduser())


class Results:
    """A run's tables and scores. `pcmc.load` makes one.

    Attributes:
        rows: The rows of results.csv, as dictionaries.
        rates: Those of rates.csv, or none.
        downlink: Those of downlink.csv, or none.
        tables: Every table but `rows`, by its file's stem.
        config: The run's settings, nested.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._run = folder.absolute(), read_results(folder)
        self.rows: list[Row] = self._run.rows
        self.tables: dict[str, list[Row]] = self._run.tables
        self.rates: list[Row] = self.tables.get("rates", [])
        self.downlink: list[Row] = self.tables.get("downlink", [])
        self.config: dict[str, Any] = self._run.record["config"]

    def scores(self, method: str, score: str = "nmse", **point: Any) -> np.ndarray:
        """Each realization's value of a score, in order.

        Args:
            method: Its name.
            score: Such as "nmse", "nmse_per_ap", "ser", "ber" or "spectral_efficiency".
            **point: Which point, if there are several: `sweep_value=20`, any other column, or a
                swept key in full or by its last part, as in `tau_d=20`.

        Returns:
            An array with a first axis of realizations.
        """
        rows = self._select({"method": method, **point})
        if len(rows) > 1:
            points = "; ".join(point_label(row, rows) for row in rows[:6])
            raise InputError(
                f"{method} has {len(rows)} points ({points}); choose one, as in sweep_value=..."
            )
        scores = self._scores(rows[0])
        if score not in scores:
            raise InputError(
                f"{method} has no {score!r} for each realization{suggestion(score, scores)}; "
                f"choose from {', '.join(scores)}"
            )
        return scores[score]

    def compare(self, first: Choice, second: Choice, score: str = "nmse_per_ap") -> list[Row]:
        """A paired test of two methods, which share their draws, at each point.

        The independent unit is the realization, or the layout where there are several.

        Args:
            first: A method's name; or values of swept keys, as in `{"rate.power": "full"}`.
            second: The same for the other side.
            score: A score of each realization, a rate's column such as "se_mean_small_cell", or
                an attack's such as "location_error_sent_m".

        Returns:
            A dictionary for each point, with `difference` (first − second), its 95% limits
            `difference_lo` and `difference_hi`, a two-sided `p_value`, and how many `units` of
            which `unit` it rests on.
        """
        sides = [{"method": x} if isinstance(x, str) else dict(x) for x in (first, second)]
        chosen = {self._column(name) for side in sides for name in side}
        for side in sides:
            self._refuse_loose_side(side, chosen)
        others = [name for name in ("method", "sweep_value", *self._run.grid) if name not in chosen]
        if "sweep_value" not in others or not self.rows[0]["sweep_axis"]:
            axis = None
        else:
            axis = self.rows[0]["sweep_axis"]
        pairs = []
        for one in self._select(sides[0]):
            point = {name: one[name] for name in others}
            grid = ", ".join(f"{key}={point[key]}" for key in self._run.grid if key in point)
            place = (
                {"sweep_axis": axis, "sweep_value": None} | point | ({"grid": grid} if grid else {})
            )
            for other in self._select(sides[1]):
                if all(other[name] == value for name, value in point.items()):
                    difference, unit = self._difference(one, other, score)
                    _warn_of_two_bounds([one, other], score)
                    pairs.append(place | difference._asdict() | {"unit": unit})
        if not pairs:
            raise InputError(f"{first} and {second} share no point; run both at the same values")
        return pairs

    def plot(
        self,
        score: str | Sequence[str],
        *,
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
        db: bool = False,
        against: str | None = None,
    ) -> "Axes":
        """Draw columns against the swept value, or against another, with the intervals.

        Args:
            score: Any numeric column of `rows`, or a list of them.
            ax: The Matplotlib axes to draw on. Default: those of a new figure. Curves that join
                others there get a look and a label of their own.
            labels: Your own words for methods, the score or the swept key, by their names.
            db: True shows 10·log10 of the score.
            against: The column along x. Each curve then has the swept values written along it.

        Returns:
            The axes.
        """
        from pcmc.report.figures.curves import draw_score
        from pcmc.report.figures.fonts import add_fallback_fonts, missing_font_notices
        from pcmc.report.figures.overlay import label_curves, unlike_those_on
        from pcmc.report.figures.style import Style
        from pcmc.report.figures.tradeoff import draw_tradeoff

        scores = [score] if isinstance(score, str) else list(score)
        if not scores:
            raise InputError("there is no column to draw; give one or more of results.csv")
        for name in scores:
            self._check_drawable([name] if against is None else [name, against])
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        logarithmic = logarithmic_columns(self._run)
        style = Style(with_claims(all_labels(self._run) | dict(labels or {}), self._run))
        is_log = logarithmic.issuperset(scores)
        for name in scores:
            earlier = len(ax.lines)
            methods = (row["method"] for row in self.rows if row.get(name) is not None)
            lines = unlike_those_on(ax, style.lines(methods))
            if against is None:
                draw_score(ax, self._run, name, style, lines, log=is_log, db=db)
            else:
                scaled = logarithmic if is_log else logarithmic - set(scores)
                draw_tradeoff(ax, self._run, (against, name), style, scaled, db=db, lines=lines)
            label_curves(ax, ax.lines[earlier:])
        for notice in missing_font_notices(add_fallback_fonts(ax)):
            warnings.warn(notice.text, stacklevel=2)
        return ax

    def to_pandas(self, table: str = "rows") -> Any:
        """A table as a `pandas.DataFrame`.

        Args:
            table: "rows", or a name in `tables`, such as "rates".
        """
        tables = {"rows": self.rows} | self.tables
        if table not in tables:
            raise InputError(f"these results have no table {table!r}; choose from {listed(tables)}")
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas; run pip install pandas") from None
        return pandas.DataFrame(tables[table])

    def _check_drawable(self, names: list[str]) -> None:
        """The columns along y and, if there is one, along x."""
        numeric = [k for row in self.rows for k, x in row.items() if type(x) in (int, float)]
        if unknown := [name for name in names if name not in numeric]:
            name = unknown[0]
            raise InputError(
                f"these results have no numbers for {name!r}{suggestion(name, numeric)}; choose "
                "a column of results.csv"
            )
        if not any(all(row.get(name) is not None for name in names) for row in self.rows):
            raise InputError(f"no row has both {' and '.join(names)}; choose columns of one method")
        for name in names:
            _warn_of_two_bounds(self.rows, name, stacklevel=4)
        if BOUND in names and (rows := bounded_rows(self._run)):
            warnings.warn(f"put this in the caption: {' '.join(terms_of(rows))}", stacklevel=3)

    def _column(self, name: str) -> str:
        """The column that a user's name for a coordinate stands for."""
        keys = {key: key for key in self._run.grid}
        if axis := self.rows[0]["sweep_axis"]:
            keys[axis] = "sweep_value"
        ends = [column for key, column in keys.items() if name in (key, key.rpartition(".")[2])]
        if len(ends) == 1:
            return ends[0]
        if name not in self.rows[0]:
            known = [*keys, "sweep_value"]
            raise InputError(f"{name} does not name one swept key or column; use {listed(known)}")
        return name

    def _refuse_loose_side(self, side: Mapping[str, Any], chosen: set[str]) -> None:
        """What only the other side names would pair each of its values with that one."""
        rows = self._select(side)
        for column in sorted(chosen - set(map(self._column, side))):
            if len(values := dict.fromkeys(str(row[column]) for row in rows)) > 1:
                name = self.rows[0]["sweep_axis"] if column == "sweep_value" else column
                raise InputError(
                    f"only one side gives {name}, so {dict(side)} could mean any of "
                    f"{listed(values)}; give the same keys on both sides"
                )

    def _select(self, values: Mapping[str, Any]) -> list[Row]:
        rows = self.rows
        for name, value in values.items():
            column = self._column(name)
            present = [row.get(column) for row in rows]
            wanted = _as_stored(value, present)
            rows = [row for row, own in zip(rows, present, strict=True) if own == wanted]
            if not rows:
                raise InputError(f"no row has {name}={value}; choose from {listed(present)}")
        return rows

    def _scores(self, row: Row) -> Scores:
        with read_store(self._folder) as store:
            return scores_of(self._run, row, store)

    def _difference(self, one: Row, other: Row, score: str) -> tuple[Difference, str]:
        if one.get(score) is None or other.get(score) is None:
            raise InputError(
                f"{one['method']} and {other['method']} do not both have {score!r}"
                f"{suggestion(score, one.keys() - {score})}; choose a column that both fill"
            )
        return paired_test(self._run, (one, other), score, self._scores)


def _warn_of_two_bounds(rows: list[Row], column: str, stacklevel: int = 3) -> None:
    if len(bounds := sorted(filter(None, {bound_of(row, column) for row in rows}))) > 1:
        warnings.warn(
            f"{column} is counted in different ways ({' | '.join(bounds)}), which alone moves it; "
            f"{REMEDY}",
            stacklevel=stacklevel,
        )


def _as_stored(wanted: Any, present: list[Any]) -> Any:
    """A command line gives every value as text, perhaps as a table has shortened it."""
    if not isinstance(wanted, str) or wanted in present:
        return wanted
    numbers = {own for own in present if type(own) in (int, float)}
    for own in present:
        forms = [str(own).lower()]
        if type(own) in (int, float):
            forms.append(number_among(own, numbers))
        if not isinstance(own, str) and wanted.lower() in forms:
            return own
    return wanted
