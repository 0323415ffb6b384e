"""How much noise a method adds, and what that noise truly guarantees."""

import enum
import functools
import math
from typing import NamedTuple

from pcmc.core.numerics.host import on_host
from pcmc.core.numerics.program_cache import cached_jit
from pcmc.core.privacy.accounting import gaussian_epsilon, gaussian_noise_std

COVERS = "covers one AP's channel-estimation messages, not the detection statistics"
CLAIMED = "its author's claim, which pcmc has not proved"

_epsilon, _noise_std = cached_jit(gaussian_epsilon), cached_jit(gaussian_noise_std)


class Kind(enum.StrEnum):
    """What sort of promise a method makes."""

    EXACT = "exact"
    CONDITIONAL = "conditional"
    # An ε that the author of an estimator has declared.
    CLAIMED = "claimed"
    # A claim that an audit has shown to be wrong.
    REFUTED = "refuted"
    DECISIONS = "decisions"
    SILENT = "silent"
    NONE = "none"
    UNKNOWN = "unknown"


class Guarantee(NamedTuple):
    """A method's promise, in words and numbers."""

    kind: Kind
    covers: str
    # The exact ε at the setup's δ; None where there is none to state.
    epsilon_sum: float | None = None
    epsilon_per_ap: float | None = None
    # The summed noise's deviation in each round.
    noise: float = 0.0
    # Whom the noise is calibrated against, if it is calibrated exactly.
    observer: str | None = None
    # What the central processor is taken to see; None if pcmc does not know the messages.
    # Secure aggregation is granted only to a method that is calibrated for it.
    view: str | None = "per_ap"
    # That of all rounds together, in the units of `noise`.
    sensitivity: float = 0.0

    def refuted(self, reason: str) -> "Guarantee":
        """No promise. The noise and the view stay, and so do the method's scores."""
        covers = f"no epsilon: an audit refuted its author's claim, since {reason}"
        return Guarantee(Kind.REFUTED, covers, noise=self.noise, view=self.view)


SILENT = Guarantee(
    Kind.SILENT,
    "sends nothing for channel estimation; the detection statistics are not covered",
    0.0,
    0.0,
)
UNKNOWN = Guarantee(
    Kind.UNKNOWN, "not analysed: pcmc cannot see what this estimator sends", view=None
)


def decisions_only(trusted: str) -> Guarantee:
    """The promise of a method that gives the central processor nothing but its last decisions."""
    covers = (
        "no epsilon: the central processor gets the decisions alone, which differ from the payload "
        f"only by their errors. It assumes {trusted}, no collusion of that processor with APs, a "
        "payload that does not tell the position, and no detection statistics in the clear"
    )
    return Guarantee(Kind.DECISIONS, covers, view="decisions")


DECISIONS_ONLY = decisions_only("a trusted box that says only whether each sum is above zero")
TWO_SERVERS = decisions_only(
    "two servers and a dealer that follow the protocol and do not collude, truly random shares"
)
NOISELESS = Guarantee(Kind.NONE, "none: messages are sent without noise", math.inf, math.inf)


@functools.lru_cache(maxsize=4096)
def account(
    noise: float, sensitivity: float, delta: float, aps: int, honest: int, covers: str
) -> Guarantee:
    """The guarantee of a given noise. `sensitivity` is that of all rounds together.

    Only the `honest` APs' shares of the noise protect the sum.
    """
    if honest < aps:
        covers += f"; the sum's ε is for {honest} honest APs of {aps}"
    with on_host():
        of_sum, of_each = (
            float(_epsilon(deviation / sensitivity, delta))
            for deviation in (noise * math.sqrt(honest / aps), noise / math.sqrt(aps))
        )
    return Guarantee(Kind.EXACT, covers, of_sum, of_each, noise, sensitivity=sensitivity)


@functools.lru_cache(maxsize=4096)
def calibrate(
    epsilon: float,
    delta: float,
    observer: str,
    sensitivity: float,
    aps: int,
    honest: int,
    covers: str,
) -> Guarantee:
    """The least noise that gives (ε, δ) against the observer if all APs are honest."""
    with on_host():
        noise = sensitivity * float(_noise_std(epsilon, delta))
    noise *= math.sqrt(aps) if observer == "per_ap" else 1
    return account(noise, sensitivity, delta, aps, honest, covers)._replace(
        observer=observer, view=observer
    )
