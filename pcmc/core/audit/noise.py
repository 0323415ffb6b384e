"""Does a method's noise cover the distance between two neighbours' messages, and is it fresh?

For an honest method, each message is fresh Gaussian noise plus a function of the block and earlier
broadcasts. Whatever that is, the variance over keys along any fixed direction is at least that
of the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcmc.core.audit.neighbours import Shift, shift_of
from pcmc.core.audit.probe import Pair, Probe, Traffic, norms
from pcmc.core.privacy.guarantee import Kind

# The chance that one statistical test refutes an honest method.
FALSE_ALARM = 1e-6
_KEYS, _CONFIRMING_KEYS = 16, (32, 256, 2048)
# Room for rounding, and for a rough estimate's error.
_MARGIN = 1.03
# Two series of fewer numbers could agree by chance.
_FEWEST_COMPARED, _IDENTICAL = 16, 0.999


class Measured(NamedTuple):
    """What the search reached, over what is declared. Either alone may be far from 1."""

    sensitivity: float
    noise: float


def masking_factor(probe: Probe) -> float:
    """A multiple of the noise beside which an honest AP's message is lost in rounding."""
    distance = probe.claim.sensitivity / probe.claim.noise * probe.aps**0.5
    return 1e5 / probe.rounding * distance


def shifts_of(probe: Probe, pair: Pair) -> list[Shift]:
    return [shift_of(probe, key, pair) for key in probe.fresh_keys(_KEYS)]


def is_additive(probe: Probe, shifts: list[Shift]) -> bool:
    """False if messages are rounded or cut after their noise, or are random in other ways.

    A distance over a deviation then says nothing of ε.
    """
    first = np.array([shift.change[0] for shift in shifts])
    rounding = 8 * probe.rounding * norms(shifts[0].traffic.target)[0]
    if norms(first - first[0]).max() > 1e-3 * norms(first)[0] + rounding:
        return False
    (key,) = probe.fresh_keys(1)
    usual, loud = (_traffic(probe, key, x).target for x in (1, masking_factor(probe)))
    # In each round the message must grow with its noise, unless it has none.
    is_bounded = (norms(loud) <= 1e3 * norms(usual)) & (norms(loud - usual) > 0)
    return not is_bounded.any()


def measure(probe: Probe, shifts: list[Shift]) -> Measured:
    change = _mean_change(probe, shifts)
    noise = _rough_noise(shifts, "target", change if change.any() else np.ones_like(change))
    distance = np.linalg.norm(change) / probe.claim.sensitivity
    return Measured(float(distance), float(noise[0] / probe.noise_std))


def too_little_noise(probe: Probe, pair: Pair, shifts: list[Shift]) -> str | None:
    """Only the ratio counts, so that a method may scale its messages or share its budget out."""
    change, claim = _mean_change(probe, shifts), probe.claim
    for where, promised in (("target", claim.noise / probe.aps**0.5), ("total", claim.noise)):
        allowed = _MARGIN * claim.sensitivity / promised
        rough = _rough_noise(shifts, where, change)
        if _distance(norms(change), rough) > allowed and _is_confirmed(
            probe, pair, change, where, allowed
        ):
            return _in_words(probe, change, where, rough)
    return None


def _traffic(probe: Probe, key: np.ndarray, noise_factor: float) -> Traffic:
    traffic = probe.run(key, noise_factor=noise_factor).traffic
    assert traffic is not None
    return traffic


def _mean_change(probe: Probe, shifts: list[Shift]) -> np.ndarray:
    """By round and entry, less what rounding could have added."""
    change = np.mean([shift.change for shift in shifts], axis=0)
    change = change.reshape(len(change), -1)
    rounding = 4 * probe.rounding * np.nan_to_num(norms(shifts[0].traffic.target))
    lengths = norms(change)
    kept = np.maximum(lengths - rounding, 0) / np.where(lengths > 0, lengths, 1)
    return change * kept[:, None]


def _rough_noise(shifts: list[Shift], where: str, change: np.ndarray) -> np.ndarray:
    """Each round's deviation in the entries that change, if those are independent."""
    sent = np.array([getattr(shift.traffic, where) for shift in shifts])
    variance = np.nan_to_num(sent.var(0, ddof=1).reshape(change.shape))
    energy = norms(change) ** 2
    return np.sqrt(np.sum(change**2 * variance, axis=1) / np.where(energy > 0, energy, 1))


def _distance(lengths: np.ndarray, noise: np.ndarray) -> float:
    """The distance between the two transcripts, in deviations, from each round's."""
    with np.errstate(divide="ignore"):
        return float(np.linalg.norm(lengths[lengths > 0] / noise[lengths > 0]))


def _is_confirmed(probe: Probe, pair: Pair, change: np.ndarray, where: str, allowed: float) -> bool:
    """Measure the change and the noise along it again, on more keys until the answer is clear."""
    lengths = norms(change)
    direction = change / np.where(lengths > 0, lengths, 1)[:, None]
    level = FALSE_ALARM / (2 * len(change) * len(_CONFIRMING_KEYS))
    runs: list[list[np.ndarray]] = []
    for count in _CONFIRMING_KEYS:
        for key in probe.fresh_keys(count - len(runs)):
            shift = shift_of(probe, key, pair)
            both = (shift.change, getattr(shift.traffic, where))
            runs.append([np.sum(direction * x.reshape(change.shape), axis=1) for x in both])
        moves, sent = np.swapaxes(runs, 0, 1)
        move, noise = (
            np.minimum(moves.mean(0), lengths),
            np.nan_to_num(sent.std(0, ddof=1), nan=np.inf),
        )
        doubt = -special.stdtrit(count - 1, level) * moves.std(0, ddof=1) / count**0.5
        least, most = (
            noise * np.sqrt((count - 1) / special.chdtri(count - 1, x)) for x in (0.01, 1 - level)
        )
        if _distance(np.maximum(move - doubt, 0), most) > allowed:
            return True
        if _distance(np.maximum(move, 0), least) <= allowed:
            break
    return False


def _in_words(probe: Probe, change: np.ndarray, where: str, noise: np.ndarray) -> str:
    claim, lengths = probe.claim, norms(change)
    if claim.kind == Kind.CONDITIONAL:
        return "replacing one AP's block moves its messages further than their noise can hide"
    if np.linalg.norm(lengths) > _MARGIN * claim.sensitivity:
        return (
            f"replacing one AP's block moves its message by {lengths.max():.3g}, and the declared "
            f"sensitivity is {claim.sensitivity / len(change) ** 0.5:.3g}; clip each message"
        )
    least = noise[lengths > 0].min()
    if where == "total":
        return (
            f"the noise in the sum is {least / claim.noise:.2g} of what it must be; let each AP "
            "draw its own"
        )
    return (
        f"the noise on a message is {least / probe.noise_std:.2g} of noise_std; add noise_std to "
        "each real number, in every round"
    )


def repeated_noise(probe: Probe, change: np.ndarray) -> str | None:
    """Under masking noise the messages are all noise, so two that agree share theirs."""
    noise_factor = masking_factor(probe)
    runs = [_traffic(probe, key, noise_factor) for key in probe.fresh_keys(_FEWEST_COMPARED)]
    target, bystander = (
        np.nan_to_num([getattr(run, where) for run in runs]) / (noise_factor * probe.noise_std)
        for where in ("target", "bystander")
    )

    def agree(one: np.ndarray, other: np.ndarray) -> bool:
        # What is left unexplained must also be far below the promised noise.
        powers, similarity = (np.mean(one**2), np.mean(other**2)), _similarity(one, other)
        return (
            min(powers) > 1e-6 and similarity > _IDENTICAL and powers[0] * (1 - similarity) < 0.01
        )

    for later in range(1, target.shape[1]):
        for earlier in range(later):
            if agree(target[:, later], target[:, earlier]):
                return (
                    f"rounds {earlier + 1} and {later + 1} have the same noise, so their "
                    "difference has none; take a new key in each round"
                )
    if probe.aps > 1 and agree(target[:, 0], bystander[:, 0]):
        return "two APs add the same noise, so each knows the other's; draw it for each AP"
    for axis in range(2, target.ndim):
        noises, moves = np.moveaxis(target[:, 0], axis - 1, 0), np.moveaxis(change[0], axis - 2, 0)
        # A number that is sent twice may have the same noise twice.
        is_copied = len(moves) == 1 or _similarity(moves[1:], moves[:-1]) > _IDENTICAL
        if moves.any() and not is_copied and agree(noises[1:], noises[:-1]):
            return "entries of a message share their noise; draw it in the message's whole shape"
    return None


def _similarity(one: np.ndarray, other: np.ndarray) -> float:
    """The squared correlation: 1 if one is a multiple of the other."""
    powers = np.sum(one**2) * np.sum(other**2)
    return float(np.sum(one * other) ** 2 / powers) if powers else 0.0
