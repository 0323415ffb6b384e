"""An audit's steps in order, and what comes of them."""

import math
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcmc.core.audit import leaks, neighbours, noise
from pcmc.core.audit.game import Tally, play
from pcmc.core.audit.probe import Pair, Probe
from pcmc.core.privacy.guarantee import Kind
from pcmc.wording import SCREEN_WIDTH

_QUICK_TRIALS = 200


@dataclass(frozen=True)
class Audit:
    """What `pcmc.audit` found. Print it for a report in plain words.

    Attributes:
        subject: The system and the method, in words.
        findings: Each thing that is wrong, as a phrase with its remedy.
        claimed_epsilon: The ε that it promises against `observer`; None if it promises none.
        delta: The δ of that, and of the bound.
        observer: What the test could see.
        epsilon_lower_bound: The true ε is at least this, with the chance `confidence`.
        confidence: That of the bound.
        trials: The runs on each of the two blocks.
        hits: How many runs on the first block the test named rightly.
        false_alarms: How many runs on the second it took for the first.
        sensitivity_found: The largest move of one AP's messages, over the declared sensitivity.
            None without an ε, for the paper's formulas, or if messages are not signal plus noise.
        noise_found: The first round's noise over the promised noise, or None likewise.
        used_gradient: Whether the search for neighbours had a gradient.
    """

    subject: str
    findings: tuple[str, ...]
    claimed_epsilon: float | None
    delta: float
    observer: str
    epsilon_lower_bound: float
    confidence: float
    trials: int
    hits: int
    false_alarms: int
    sensitivity_found: float | None
    noise_found: float | None
    used_gradient: bool

    @property
    def refuted(self) -> bool:
        """Whether the method's guarantee was shown to be wrong."""
        return bool(self.findings)

    def __str__(self) -> str:
        claim = "no ε" if self.claimed_epsilon is None else f"ε={self.claimed_epsilon:.3g}"
        lines = [f"{self.subject} promises {claim} at δ={self.delta:g}, against {self.observer}."]
        if self.sensitivity_found is not None:
            search = "by gradient" if self.used_gradient else "without a gradient"
            lines.append(
                f"A search {search} reached {self.sensitivity_found:.3g} times the declared "
                f"sensitivity. By a rough estimate, the first round has {self.noise_found:.2g} "
                "times the promised noise."
            )
        most = Tally(self.trials, 0, self.trials).epsilon(self.delta, self.confidence)
        lines.append(
            f"Its true ε is at least {self.epsilon_lower_bound:.2f}, with {100 * self.confidence:g}"
            f"% confidence. From {self.trials:,} trials on each of two neighbouring blocks, that "
            f"bound cannot pass {most:.1f}."
        )
        lines += [f"Refuted: {finding}." for finding in self.findings]
        if self.claimed_epsilon is not None and not self.refuted:
            lines.append("Not refuted. That is no proof: other neighbours or tests may do better.")
        return "\n".join(textwrap.fill(line, SCREEN_WIDTH) for line in lines)


class _Checked(NamedTuple):
    findings: list[str]
    measured: noise.Measured | None = None


def quick_findings(probe: Probe, delta: float) -> list[str]:
    """What is wrong, from a few hundred runs and with no gradient."""
    pairs = neighbours.candidate_pairs(probe)
    pair = neighbours.furthest_pair(probe, pairs)
    findings, measured = _checked(probe, pair, pairs)
    if findings or measured or not probe.claim.noise:
        return findings
    tally = play(probe, pair, _QUICK_TRIALS, delta, 1 - noise.FALSE_ALARM)
    return _told_apart(probe, tally, delta)


def full_audit(probe: Probe, subject: str, delta: float, trials: int, confidence: float) -> Audit:
    pairs, claimed = neighbours.candidate_pairs(probe), _claimed_epsilon(probe)
    pair = neighbours.furthest_pair(probe, pairs)
    better = neighbours.refined_by_gradient(probe, [pair, pairs[2]]) if probe.claim.noise else []
    pair = neighbours.furthest_pair(probe, [pair, *better])
    findings, measured = _Checked([]) if claimed is None else _checked(probe, pair, pairs)
    if probe.claim.noise and (finding := leaks.breaks_on_silence(probe)):
        findings.append(finding)
    tally = play(probe, pair, trials, delta, confidence)
    if probe.claim.kind == Kind.CONDITIONAL:
        # The paper's noise is in units of L², which the messages do not show.
        measured = None
    return Audit(
        subject=subject,
        findings=tuple(findings or _told_apart(probe, tally, delta)),
        claimed_epsilon=claimed,
        delta=delta,
        observer=_observer(probe),
        epsilon_lower_bound=float(tally.epsilon(delta, confidence)),
        confidence=confidence,
        trials=trials,
        hits=tally.hits,
        false_alarms=tally.false_alarms,
        sensitivity_found=measured.sensitivity if measured else None,
        noise_found=measured.noise if measured else None,
        used_gradient=bool(better),
    )


def _checked(probe: Probe, pair: Pair, pairs: list[Pair]) -> _Checked:
    """The checks of the leaks, the sensitivity and the noise."""
    found, measured = [leaks.leak(probe, [pair, *pairs])], None
    if probe.claim.noise:
        shifts = noise.shifts_of(probe, pair)
        found.append(noise.repeated_noise(probe, np.mean([x.change for x in shifts], axis=0)))
        if noise.is_additive(probe, shifts):
            found.insert(0, noise.too_little_noise(probe, pair, shifts))
            measured = noise.measure(probe, shifts)
    return _Checked([finding for finding in found if finding], measured)


def _told_apart(probe: Probe, tally: Tally, delta: float) -> list[str]:
    bound, claimed = tally.epsilon(delta, 1 - noise.FALSE_ALARM), _claimed_epsilon(probe)
    if claimed is None or bound <= claimed:
        return []
    return [
        f"a test tells two blocks of one AP apart so well that ε is above {bound:.2f}; check the "
        "clipping, the noise and all that the APs share"
    ]


def _claimed_epsilon(probe: Probe) -> float | None:
    """Where the sum has no ε of its own, that of each message holds for it too."""
    claim = probe.claim
    has_own = claim.view == "sum" and claim.epsilon_sum is not None
    epsilon = claim.epsilon_sum if has_own else claim.epsilon_per_ap
    return None if epsilon is None or math.isinf(epsilon) else epsilon


def _observer(probe: Probe) -> str:
    seen = {"sum": "the sum", "per_ap": "each message", "decisions": "the decisions"}
    if probe.claim.view is None or probe.claim.epsilon_per_ap == 0:
        return "an observer of the other APs' estimates"
    return f"an observer of {seen[probe.claim.view]}, the broadcast and the other APs' estimates"
