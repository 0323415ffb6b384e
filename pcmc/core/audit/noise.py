"""Does a method's noise cover the distance between two neighbours' messages, and is it fresh?

For an honest method, each message is fresh Gaussian noise plus something of the past. Whatever that
is, the variance over keys along any fixed direction is at least that of the noise.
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


def deafening(probe: Probe) -> float:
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
    usual, loud = (_traffic(probe, key, x).target[:1] for x in (1, deafening(probe)))
    return np.array_equal(usual, loud) or bool(norms(loud)[0] > 1e3 * norms(usual)[0])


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
        if _distance(change, rough) > allowed and _is_confirmed(
            probe, pair, change, where, allowed
        ):
            return _in_words(probe, change, where, rough)
    return None


def _traffic(probe: Probe, key: np.ndarray, loudness: float) -> Traffic:
    traffic = probe.run(key, loudness=loudness).traffic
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


def _distance(change: np.ndarray, noise: np.ndarray) -> float:
    """The distance between the two transcripts, in deviations."""
    lengths = norms(change)
    with np.errstate(divide="ignore"):
        return float(np.linalg.norm(lengths[lengths > 0] / noise[lengths > 0]))


def _is_confirmed(probe: Probe, pair: Pair, change: np.ndarray, where: str, allowed: float) -> bool:
    """Measure the noise along the change itself, on more keys until the answer is clear."""
    lengths = norms(change)
    direction = change / np.where(lengths > 0, lengths, 1)[:, None]
    along: list[np.ndarray] = []
    for count in _CONFIRMING_KEYS:
        for key in probe.fresh_keys(count - len(along)):
            sent = getattr(probe.run(key, *pair).traffic, where).reshape(change.shape)
            along.append(np.sum(direction * sent, axis=1))
        noise = np.nan_to_num(np.std(along, axis=0, ddof=1), nan=np.inf)
        least, most = (
            noise * np.sqrt((count - 1) / special.chdtri(count - 1, 1 - level))
            for level in (0.99, FALSE_ALARM / len(change) / len(_CONFIRMING_KEYS))
        )
        if _distance(change, most) > allowed:
            return True
        if _distance(change, least) <= allowed:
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
    """Under deafening noise the messages are all noise, so two that agree share theirs."""
    loudness = deafening(probe)
    runs = [_traffic(probe, key, loudness) for key in probe.fresh_keys(_FEWEST_COMPARED)]
    target, bystander = (
        np.nan_to_num([getattr(run, where) for run in runs]) / (loudness * probe.noise_std)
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
