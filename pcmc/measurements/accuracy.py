"""The NMSE, the error rates and the spectral efficiency of every run."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.config.declaration import Setting, key
from pcmc.core.model.grid import in_slots, with_slots
from pcmc.core.numerics import safe
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.scoring import Scores
from pcmc.core.receiver.scores import nmse, share_of_bits_wrong, share_wrong, spectral_efficiency
from pcmc.core.statistics.running import RunningMean, ratio_interval
from pcmc.errors import InputError
from pcmc.methods.contract import Method
from pcmc.methods.registry import refuse_large
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Column, Statistic, interval_columns
from pcmc.plan.demands import CostEstimate, Demands, Report
from pcmc.plan.notices import COMBINER_PRECISION_DB, precision_notices
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Measurement, Point, Summary
from pcmc.wording import listed


@dataclass(frozen=True)
class Errors:
    """Scores one block."""

    with_spectral_efficiency: bool
    blocks: int = 1
    reads_only_results = True

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        observation, channel, symbols = block.observation, block.channel, block.symbols
        assert channel is not None and symbols is not None
        estimate = observation.to_antennas(outcome.estimate.channel)
        if channel.ndim > estimate.ndim:
            channel = _in_two_slots(channel)
        modulation = observation.modulation
        scores = {
            "nmse": nmse(estimate, channel),
            "nmse_per_ap": nmse(estimate, channel, per_ap=True),
            "error_energy": safe.power(with_slots(estimate) - with_slots(channel)).mean(),
            "channel_energy": safe.power(channel).mean(),
        }
        if detected is None:
            return scores
        scores["ser"] = share_wrong(detected.symbols, symbols, modulation)
        scores["ber"] = share_of_bits_wrong(detected.symbols, symbols, modulation)
        if outcome.estimate.private_symbols is not None:
            decided = outcome.private_decisions(modulation)
            scores["ser_private"] = share_wrong(decided, symbols, modulation)
            scores["ber_private"] = share_of_bits_wrong(decided, symbols, modulation)
        if self.with_spectral_efficiency and outcome.estimate.local_symbols is None:
            length = observation.pilots.shape[1]
            scores["spectral_efficiency"] = spectral_efficiency(
                in_slots(outcome.estimate.channel, slice(length, None)),
                in_slots(block.equivalent_channel, slice(length, None)),
                observation.mask[..., length:],
                noise_variance=observation.noise_variance,
                pilot_slots=length,
                rf_chains=observation.rf_chains,
            ).mean()
        return scores


def _in_two_slots(channel: Array) -> Array:
    """Two slots with the mean and variance of all, and so the same distance to any estimate."""
    parts = materialise((channel.real, channel.imag))
    share = jnp.full(channel.shape[3], 1 / channel.shape[3], parts[0].dtype)
    means = [x @ share for x in parts]
    variance = sum((x - mean[..., None]) ** 2 for x, mean in zip(parts, means, strict=True)) @ share
    mean, deviation = jax.lax.complex(*means), safe.root(variance)
    return jnp.stack([mean + deviation, mean - deviation], axis=-1)


class Energies:
    """The mean energy of the error and of the channel; and of their sum, for the covariance."""

    def __init__(self, layouts: int, subcarriers: int) -> None:
        self.error, self.channel, self.both = (RunningMean(layouts, subcarriers) for _ in range(3))

    def add(self, scores: Scores, start: int) -> None:
        if "error_energy" in scores:
            self.error.add(scores["error_energy"])
            self.channel.add(scores["channel_energy"])
            self.both.add(scores["error_energy"].astype(float) + scores["channel_energy"])


_RARE_FAILURES_SHOW_BY = 10_000
_LOWER = "Lower is better, and a bar is a 95% interval."


def _any_error(name: str) -> Callable[[Scores], np.ndarray | None]:
    return lambda scores: scores[name] > 0 if name in scores else None


_COLUMNS = (
    Column(
        "nmse",
        "the mean of ‖Ĥ−H‖²/‖H‖²",
        Statistic.HEAVY_TAILED_MEAN,
        label="Channel NMSE",
        is_logarithmic=True,
        heading="Channel error of the whole network",
        guide="Squared error over the channel's energy, in which strong links count most. "
        f"{_LOWER}",
    ),
    Column(
        "nmse_per_ap",
        "that ratio at each AP, averaged; one strong link can hold 90% of ‖H‖²",
        Statistic.HEAVY_TAILED_MEAN,
        label="Channel NMSE, mean over APs",
        is_logarithmic=True,
        heading="Channel error at a typical AP",
        guide="Squared error over the channel's energy, averaged over APs; 1 is no knowledge. "
        f"{_LOWER}",
    ),
    Column(
        "ser",
        "the symbol error rate from the APs' detection statistics, which are **sent in the clear**",
        Statistic.ERROR_RATE,
        label="Symbol error rate (statistics in the clear)",
        is_logarithmic=True,
        heading="Symbol error rate",
        guide=f"The share of data symbols decided wrongly. {_LOWER}",
    ),
    Column(
        "ser_private",
        "that of symbols decoded from the broadcast alone, which any guarantee covers",
        Statistic.ERROR_RATE,
        label="Symbol error rate (estimation messages alone)",
        is_logarithmic=True,
        heading="Symbol error rate from a method's own messages",
        guide=f"Decoding that stays within the method's guarantee, if it has one. {_LOWER}",
    ),
    Column(
        "ber",
        "the bit error rate behind `ser`, with a Gray code",
        Statistic.ERROR_RATE,
        label="Bit error rate (statistics in the clear)",
        is_logarithmic=True,
        heading="Bit error rate",
        guide=f"The share of data bits decided wrongly. {_LOWER}",
    ),
    Column(
        "ber_private",
        "the same behind `ser_private`",
        Statistic.ERROR_RATE,
        label="Bit error rate (estimation messages alone)",
        is_logarithmic=True,
    ),
    Column(
        "block_error",
        "the share of blocks with any wrong symbol in `ser`",
        Statistic.ERROR_RATE,
        label="Share of blocks with an error (statistics in the clear)",
        is_logarithmic=True,
        values=_any_error("ser"),
    ),
    Column(
        "block_error_private",
        "the same for `ser_private`",
        Statistic.ERROR_RATE,
        label="Share of blocks with an error",
        is_logarithmic=True,
        values=_any_error("ser_private"),
    ),
    Column(
        "spectral_efficiency",
        "bit/s/Hz per user, with local LMMSE combining and a plain sum, also in the clear",
        Statistic.POSITIVE_MEAN,
        label="Uplink spectral efficiency per user (bit/s/Hz)",
        heading="Uplink rate",
        guide="A user's mean rate in bit/s/Hz. Higher is better.",
    ),
    Column(
        "nmse_ratio_of_means",
        "the mean of ‖Ĥ−H‖² over the mean of ‖H‖², as most papers report it",
        Statistic.ESTIMATE,
        label="Channel NMSE, ratio of means",
        is_logarithmic=True,
    ),
)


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

    columns = _COLUMNS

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
            refuse_large(point.scene.sizes.per_user_and_sample())
        if method.setup.fusion == "centralized":
            _check_centralized(point, method)
        traits = method.traits
        uses_lmmse = with_rate or traits.detects_by_lmmse
        return cls(point.scene, with_rate, uses_lmmse, traits.has_own_statistics)

    def demands(self) -> Demands:
        scene, changes = self.scene, dict[str, tuple[str, ...]]()
        if self.uses_lmmse and scene.typical_snr.max() * np.finfo(scene.precision).eps > 1:
            changes["rounding"] = ("LMMSE now stays accurate at this SNR",)
        if scene.stages.adc_bits and not scene.has_unit_power_pilots:
            changes["adc"] = ("the pilots now have their own Bussgang gain",)
        if scene.stages.misjudges_beams:
            changes["beams"] = ("beams are now chosen by the gains that the APs believe",)
        scoring = 4 * scene.sizes.users if self.with_spectral_efficiency else 0
        return Demands(CostEstimate(scoring), needs_payload=False, reads=(), changes=changes)

    def scorer(self) -> Errors:
        return Errors(self.with_spectral_efficiency)

    def tally(self) -> Energies:
        return Energies(self.scene.layout.count, self.scene.files.subcarriers)

    def report(self, summary: Summary) -> Report:
        shown = [
            x
            for x in self.columns
            if x.name != "spectral_efficiency" or self.with_spectral_efficiency
        ]
        cells = summary.cells(shown)
        if self.with_spectral_efficiency and self.has_own_statistics:
            cells |= interval_columns("spectral_efficiency", None)
        energies, ratio = summary.tallies[self], None
        if energies.both.count == summary.count:
            ratio = ratio_interval(energies.error, energies.channel, energies.both)
        return Report(cells | interval_columns("nmse_ratio_of_means", ratio))

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        notices = _about_intervals(summaries) + _about_weak_pilots(summaries)
        notices += _about_own_statistics(summaries)
        if any(each.simulation.method.setup.fusion == "centralized" for each in summaries):
            notices.append(
                warning(
                    "detection.fusion=centralized hides nothing: the processor gets every "
                    "AP's samples and estimate, whatever ε the estimation has"
                )
            )
        for summary in summaries:
            if summary.means["spectral_efficiency"].count:
                scene = summary.simulation.scene
                notices += precision_notices(scene, COMBINER_PRECISION_DB, "rates")
                if summary.simulation.method.setup.bits:
                    notices.append(
                        warning(
                            "spectral_efficiency ignores fronthaul.bits: its combined symbols "
                            "are not rounded"
                        )
                    )
        return notices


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
    return any(summary.share(name).rests_on_few_units() for name in ("ser", "ser_private"))


def _about_intervals(summaries: Sequence[Summary]) -> list[Notice]:
    notices = []
    if unsettled := [each for each in summaries if each.means["nmse"].is_unsettled()]:
        several = unsettled[0].simulation.scene.layout.count > 1
        units = "layouts; raise layout.count and" if several else "blocks; raise"
        notices.append(
            warning(
                f"the NMSE interval of {_names(unsettled)} cannot be trusted, since it rests "
                f"on few or very unequal {units} realizations"
            )
        )
    if uneven := [each for each in summaries if _has_few_errors(each)]:
        unit = "layouts" if uneven[0].simulation.scene.layout.count > 1 else "blocks"
        notices.append(
            warning(
                f"a few {unit} carry most of the errors of {_names(uneven)}, so worse ones "
                "may be unmet and the upper limit too low; ser_hi_worst_case allows for them"
            )
        )
    if erratic := [
        each
        for each in summaries
        if each.simulation.method.traits.fails_rarely and each.count < _RARE_FAILURES_SHOW_BY
    ]:
        notices.append(
            warning(
                f"the pooled NMSE interval of {_names(erratic)} cannot be trusted, since rare "
                "failures at the strongest link carry that mean; compare the per-AP NMSE"
            )
        )
    return [dataclasses.replace(notice, is_about_intervals=True) for notice in notices]


def _about_own_statistics(summaries: Sequence[Summary]) -> list[Notice]:
    own = [each for each in summaries if each.simulation.method.traits.has_own_statistics]
    notices = []
    plans = {each: each.simulation.measurement(Accuracy) for each in own}
    if unrated := [each for each, plan in plans.items() if plan and plan.with_spectral_efficiency]:
        notices.append(
            Notice(
                f"spectral_efficiency is left empty for {_names(unrated)}: it is the rate of "
                "pcmc's LMMSE combiner, and would not count the local_symbols that are sent in "
                "its place"
            )
        )
    if unused := [each for each in own if each.simulation.method.setup.fusion != "average"]:
        notices.append(
            warning(
                f"the SER of {_names(unused)} is from its channel estimate, since only "
                "detection.fusion=average uses local_symbols"
            )
        )
    return notices


def _about_weak_pilots(summaries: Sequence[Summary]) -> list[Notice]:
    scenes = [each.simulation.scene for each in summaries]
    uses_payload = {each.simulation.method.traits.basis == "payload" for each in summaries}
    weakness = min(10 * np.log10(scene.sizes.pilot_slots / scene.pilot_energy) for scene in scenes)
    if len(uses_payload) == 1 or weakness < 1:
        return []
    return [
        Notice(
            f"pilot symbols are {weakness:.0f} dB weaker than data symbols, which flatters methods "
            "that use the payload; system.pilots=unit_power makes them equal"
        )
    ]
