"""Gather a cell's scores, decide when it has enough, and make its row of the table."""

from typing import Any

import numpy as np

from pcmc.analysis.fronthaul import Fronthaul, fronthaul_bytes
from pcmc.engine.attack import VIEWS, main_view, separation
from pcmc.engine.cell import Cell, Setting
from pcmc.engine.results import Row
from pcmc.engine.runner import Scores, join
from pcmc.engine.statistics import Interval, RunningMean, median_interval
from pcmc.estimators.registry import METHODS

_MAPPED_REALIZATIONS = 6


class Summary:
    def __init__(self, cell: Cell, setting: Setting) -> None:
        self.cell, self.setting = cell, setting
        self.count = 0
        self.stopped_by: str | None = None
        self._means: dict[str, RunningMean] = {}
        self._positions: list[Scores] = []

    @property
    def next_check(self) -> int:
        """Checks fall on fixed counts, so where a run stops does not depend on its batches."""
        config, stop = self.cell.config, self.cell.config.stop
        if stop.relative_width is None and stop.symbol_errors is None:
            return config.realizations
        return min(config.realizations, (self.count // stop.check_every + 1) * stop.check_every)

    def add(self, scores: Scores) -> None:
        """Take the next realizations, up to the point of stopping."""
        while self.stopped_by is None and len(scores["nmse"]):
            check = self.next_check
            taken = {name: x[: check - self.count] for name, x in scores.items()}
            scores = {name: x[check - self.count :] for name, x in scores.items()}
            for name, values in taken.items():
                if values.ndim == 1:
                    self._means.setdefault(name, RunningMean(self.cell.config.layout.count)).add(
                        values
                    )
            if "position_true" in taken:
                self._positions.append({n: x for n, x in taken.items() if x.ndim > 1})
            self.count += len(taken["nmse"])
            if self.count == check:
                self.stopped_by = self._reason_to_stop()

    def _reason_to_stop(self) -> str | None:
        config = self.cell.config
        nmse = self._means["nmse"].positive_interval()
        if (
            config.stop.relative_width
            and nmse.high - nmse.low <= config.stop.relative_width * nmse.value
        ):
            return "relative_width"
        errors = round(self._means["ser"].mean * self.count * self._symbols_per_block)
        if config.stop.symbol_errors and errors >= config.stop.symbol_errors:
            return "symbol_errors"
        return "realizations" if self.count == config.realizations else None

    @property
    def _symbols_per_block(self) -> int:
        return self.cell.config.system.num_users * self.cell.config.system.tau_d

    def row(self, cell: Cell) -> Row:
        """The row of `cell`, which may be any cell with the same results as this one."""
        config, system = cell.config, cell.config.system
        row: Row = {
            "method": cell.name,
            "sweep_axis": config.sweep.axis,
            "sweep_value": cell.value,
            "epsilon": config.privacy.epsilon,
            "delta": config.privacy.delta,
            "tau_d": system.tau_d,
            "num_aps": system.num_aps,
            "num_users": system.num_users,
            "realizations": self.count,
        }
        for name in ("nmse", "nmse_per_ap"):
            row |= _columns(name, self._means[name].positive_interval())
        for name in ("ser", "ser_private"):
            rate = self._means.get(name)
            row |= _columns(name, rate.rate_interval(self._symbols_per_block) if rate else None)
        if config.scores.spectral_efficiency:
            row |= _columns(
                "spectral_efficiency", self._means["spectral_efficiency"].positive_interval()
            )
        if config.scores.location:
            row |= self._location_columns()
        return row | self._privacy_columns(cell) | {"stopped_by": self.stopped_by}

    def _privacy_columns(self, cell: Cell) -> Row:
        system, rounds = cell.config.system, self.setting.rounds
        guarantee = cell.guarantee(rounds)
        volume: Fronthaul | None = None
        if cell.name in METHODS:
            volume = fronthaul_bytes(
                cell.name,
                users=system.num_users,
                pilot_slots=system.pilot_slots,
                data_slots=system.tau_d,
                rounds=rounds,
            )
        return {
            "true_epsilon_sum": guarantee.true_epsilon_sum,
            "true_epsilon_per_ap": guarantee.true_epsilon_per_ap,
            "observer": cell.config.privacy.observer if cell.method.protection == "exact" else None,
            "guarantee": guarantee.covers,
            "rounds": rounds if cell.method.sends else None,
            "fronthaul_bytes": volume and volume.uplink + volume.downlink,
            "detection_bytes": volume and volume.detection,
        }

    def _location_columns(self) -> Row:
        positions, wrap = join(self._positions), self.cell.config.layout.wrap_m
        errors = {
            view: median_interval(separation(guesses, positions["position_true"], wrap))
            for view in VIEWS
            if (guesses := positions.get(f"position_{view}")) is not None
        }
        view = main_view(self.cell)
        row = {"location_view": view} | _columns("location_error_m", errors.get(view))
        for view in VIEWS:
            row |= _columns(f"location_error_{view}_m", errors.get(view))
        return row

    def mapped_positions(self) -> dict[str, Any]:
        """True and estimated positions in the first few realizations."""
        return {
            name.removeprefix("position_"): np.round(
                x[:_MAPPED_REALIZATIONS].reshape(-1, 2)
            ).tolist()
            for name, x in join(self._positions).items()
        }


def _columns(name: str, interval: Interval | None) -> Row:
    return dict(zip((name, f"{name}_lo", f"{name}_hi"), interval or [None] * 3, strict=True))
