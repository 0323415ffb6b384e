"""The NMSE, the error rates and the spectral efficiency of every run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pcmc.config.declaration import Setting, key
from pcmc.core.statistics.running import ratio_interval
from pcmc.errors import InputError
from pcmc.measurements.accuracy import display
from pcmc.measurements.accuracy.scoring import ERROR_RATES, Errors, ErrorTally
from pcmc.methods.contract import Method
from pcmc.methods.registry import refuse_large
from pcmc.plan.measurement import CostEstimate, Measurement, Point, Report, Row, Run, Table
from pcmc.plan.notices import COMBINER_PRECISION_DB, precision_notices
from pcmc.plan.scene import Scene
from pcmc.results.rows import error_rate_columns, interval_columns
from pcmc.results.summary import Summary
from pcmc.wording import listed

if TYPE_CHECKING:
    from pcmc.report.style import Style

_RARE_FAILURES_SHOW_BY = 10_000


@dataclass(frozen=True, eq=False)
class Accuracy(Measurement):
    """How far the estimates and the decisions are from the truth."""

    scene: Scene
    with_spectral_efficiency: bool
    uses_lmmse: bool
    has_own_statistics: bool

    settings = (
        Setting(
            "scores.spectral_efficiency",
            bool,
            key(False, "the uplink rate of local LMMSE combining, in each block"),
        ),
    )
    labels: ClassVar = {
        "nmse": "Channel NMSE",
        "nmse_per_ap": "Channel NMSE, mean over APs",
        "nmse_ratio_of_means": "Channel NMSE, ratio of means",
        "ser": "Symbol error rate (statistics in the clear)",
        "ber": "Bit error rate (statistics in the clear)",
        "ser_private": "Symbol error rate (estimation messages alone)",
        "ber_private": "Bit error rate (estimation messages alone)",
        "block_error": "Share of blocks with an error (statistics in the clear)",
        "block_error_private": "Share of blocks with an error",
        "spectral_efficiency": "Uplink spectral efficiency per user (bit/s/Hz)",
    }
    logarithmic = (*labels.keys() - {"spectral_efficiency"},)
    loss = "nmse"
    error_rates = ERROR_RATES

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self:
        with_rate = point.config.value("scores.spectral_efficiency")
        if with_rate and not point.config.scores.symbols:
            raise InputError(
                "scores.spectral_efficiency needs the payload; set scores.symbols=true, or use "
                "rate.schemes"
            )
        if point.config.detection.noise_std and (with_rate or not point.config.scores.symbols):
            raise InputError(
                "detection.noise_std needs scores.symbols=true, and scores.spectral_efficiency "
                "cannot count it; use rate.schemes=[l_mmse_no_lsfd]"
            )
        if with_rate:
            point.scene.refuse_changing_channel("scores.spectral_efficiency")
            refuse_large(point.scene.sizes.per_user_and_sample())
        if method.setup.fusion == "centralized":
            _check_centralized(point, method)
        traits = method.traits
        uses_lmmse = with_rate or traits.detects_by_lmmse
        return cls(point.scene, with_rate, uses_lmmse, traits.has_own_statistics)

    def changes(self) -> Mapping[str, tuple[str, ...]]:
        scene = self.scene
        changes: dict[str, tuple[str, ...]] = {}
        if self.uses_lmmse and scene.typical_snr.max() * np.finfo(scene.precision).eps > 1:
            changes["rounding"] = ("LMMSE now stays accurate at this SNR",)
        if scene.stages.adc_bits and not scene.has_unit_power_pilots:
            changes["adc"] = ("the pilots now have their own Bussgang gain",)
        if scene.stages.misjudges_beams:
            changes["beams"] = ("beams are now chosen by the gains that the APs believe",)
        return changes

    def cost(self) -> CostEstimate:
        return CostEstimate(
            scoring=4 * self.scene.sizes.users if self.with_spectral_efficiency else 0
        )

    def scorer(self) -> Errors:
        return Errors(self.with_spectral_efficiency)

    def tally(self) -> ErrorTally:
        return ErrorTally(self.scene.layout.count, self.scene.files.subcarriers)

    def reason_to_stop(self, summary: Summary) -> str | None:
        stop, nmse = summary.simulation.stop, summary.means["nmse"].tail_interval()
        if stop.relative_width and nmse.high - nmse.low <= stop.relative_width * nmse.value:
            return "relative_width"
        if stop.symbol_errors:
            symbols = summary.count * self.scene.sizes.users * self.scene.sizes.data_slots
            rates = [summary.means[x].mean for x in ("ser", "ser_private") if x in summary.means]
            if round(min(rates) * symbols) >= stop.symbol_errors:
                return "symbol_errors"
        return None

    def report(self, summary: Summary) -> Report:
        """A score that an earlier release did not keep for some realizations is left empty."""
        means, tally = summary.means, summary.tallies[self]
        columns: Row = {}
        for name in ("nmse", "nmse_per_ap"):
            columns |= interval_columns(name, means[name].tail_interval())
        for name, share in tally.shares.items():
            is_whole = share.count == summary.count
            columns |= error_rate_columns(name, share if is_whole else None)
        if self.with_spectral_efficiency:
            rate = None
            if not self.has_own_statistics:
                rate = means["spectral_efficiency"].positive_interval()
            columns |= interval_columns("spectral_efficiency", rate)
        ratio = None
        if tally.both_energies.count == summary.count:
            energies = means["error_energy"], means["channel_energy"]
            ratio = ratio_interval(*energies, tally.both_energies)
        return Report(columns | interval_columns("nmse_ratio_of_means", ratio))

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[str]:
        notices = _about_weak_pilots(summaries) + _about_own_statistics(summaries)
        if any(each.simulation.method.setup.fusion == "centralized" for each in summaries):
            notices.append(
                "warning: detection.fusion=centralized hides nothing: the processor gets every "
                "AP's samples and estimate, whatever ε the estimation has"
            )
        for summary in summaries:
            if "spectral_efficiency" in summary.means:
                scene = summary.simulation.scene
                notices += precision_notices(scene, COMBINER_PRECISION_DB, "rates")
                if summary.simulation.method.setup.bits:
                    notices.append(
                        "warning: spectral_efficiency ignores fronthaul.bits: its combined symbols "
                        "are not rounded"
                    )
        return notices

    @classmethod
    def interval_notices(cls, summaries: Sequence[Summary]) -> list[str]:
        return _about_intervals(summaries)

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        return display.tables(run)

    @classmethod
    def files(cls, run: Run, style: "Style") -> Iterator[tuple[str, Any]]:
        from pcmc.measurements.accuracy.figures import score_figures

        return score_figures(run, style, cls.logarithmic)


def _check_centralized(point: Point, method: Method) -> None:
    excluded = {
        "fronthaul.bits": method.setup.bits,
        "scores.location": point.config.value("scores.location"),
        "scores.spectral_efficiency": point.config.value("scores.spectral_efficiency"),
    }
    if conflicts := [name for name, is_set in excluded.items() if is_set]:
        raise InputError(
            f"detection.fusion=centralized sends raw samples, to which {conflicts[0]} does not "
            "apply; drop it, or set detection.fusion=likelihood"
        )


def _names(summaries: list[Summary]) -> str:
    return listed(each.simulation.name for each in summaries)


def _has_few_errors(summary: Summary) -> bool:
    accuracy = summary.simulation.measurement(Accuracy)
    assert accuracy is not None
    shares = summary.tallies[accuracy].shares
    return any(shares[name].rests_on_few_units() for name in ("ser", "ser_private"))


def _about_intervals(summaries: Sequence[Summary]) -> list[str]:
    notices = []
    if unsettled := [each for each in summaries if each.means["nmse"].is_unsettled()]:
        several = unsettled[0].simulation.scene.layout.count > 1
        units = "layouts; raise layout.count and" if several else "blocks; raise"
        notices.append(
            f"warning: the NMSE interval of {_names(unsettled)} cannot be trusted, since it rests "
            f"on few or very unequal {units} realizations"
        )
    if uneven := [each for each in summaries if _has_few_errors(each)]:
        unit = "layouts" if uneven[0].simulation.scene.layout.count > 1 else "blocks"
        notices.append(
            f"warning: a few {unit} carry most of the errors of {_names(uneven)}, so worse ones "
            "may be unmet and the upper limit too low; ser_hi_worst_case allows for them"
        )
    if erratic := [
        each
        for each in summaries
        if each.simulation.method.traits.fails_rarely and each.count < _RARE_FAILURES_SHOW_BY
    ]:
        notices.append(
            f"warning: the pooled NMSE interval of {_names(erratic)} cannot be trusted, since rare "
            "failures at the strongest link carry that mean; compare the per-AP NMSE"
        )
    return notices


def _about_own_statistics(summaries: Sequence[Summary]) -> list[str]:
    own = [each for each in summaries if each.simulation.method.traits.has_own_statistics]
    notices = []
    plans = {each: each.simulation.measurement(Accuracy) for each in own}
    if unrated := [each for each, plan in plans.items() if plan and plan.with_spectral_efficiency]:
        notices.append(
            f"spectral_efficiency is left empty for {_names(unrated)}: it is the rate of pcmc's "
            "LMMSE combiner, and would not count the local_symbols that are sent in its place"
        )
    if unused := [each for each in own if each.simulation.method.setup.fusion != "average"]:
        notices.append(
            f"warning: the SER of {_names(unused)} is from its channel estimate, since only "
            "detection.fusion=average uses local_symbols"
        )
    return notices


def _about_weak_pilots(summaries: Sequence[Summary]) -> list[str]:
    scenes = [each.simulation.scene for each in summaries]
    uses_payload = {each.simulation.method.traits.basis == "payload" for each in summaries}
    weakness = min(10 * np.log10(scene.sizes.pilot_slots / scene.pilot_energy) for scene in scenes)
    if len(uses_payload) == 1 or weakness < 1:
        return []
    return [
        f"pilot symbols are {weakness:.0f} dB weaker than data symbols, which flatters methods "
        "that use the payload; system.pilots=unit_power makes them equal"
    ]
