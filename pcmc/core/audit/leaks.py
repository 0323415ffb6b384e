"""Does one AP's block reach the broadcast or the other APs, other than through the noisy sum?"""

import jax
import numpy as np

from pcmc.core.audit.noise import masking_factor
from pcmc.core.audit.probe import Outputs, Pair, Probe, relative_change

# A smaller relative change may be rounding.
_CHANGED = 1e-3
_PUBLIC, _ESTIMATES = "the broadcast or the private symbols", "the other APs' estimates"


def leak(probe: Probe, pairs: list[Pair]) -> str | None:
    """What is wrong, in words. Each finding has a witness, and needs no statistics."""
    uses_key = probe.outputs_using_key()
    for pair, key in zip(pairs, probe.fresh_keys(len(pairs)), strict=True):
        one, other = (probe.run(key, block) for block in pair)
        if not probe.claim.noise:
            if what := _what_changed(one, other):
                return (
                    f"it declares that it sends nothing, but {what} change with one AP's block; "
                    "compute each AP's estimate from its own block"
                )
            continue
        assert one.traffic is not None and other.traffic is not None
        firsts = (each.first_sum_of_others.ravel() for each in (one.traffic, other.traffic))
        if relative_change(*firsts) > _CHANGED:
            return (
                "the other APs' first messages change with one AP's block; scale each message by "
                "its own AP's data alone"
            )
        what = _what_changed(one, other, unless=uses_key) if uses_key else None
        if what := what or _changed_behind_equal_messages(probe, key, pair):
            return (
                f"{what} depend on one AP's block beyond the noisy sum; compute all that is shared "
                "from the noisy messages"
            )
    return None


def _changed_behind_equal_messages(probe: Probe, key: np.ndarray, pair: Pair) -> str | None:
    """Under masking noise both blocks give the very same messages, and so must all the rest."""
    one, other = (probe.run(key, block, noise_factor=masking_factor(probe)) for block in pair)
    if all(jax.tree.leaves(jax.tree.map(np.array_equal, one.traffic, other.traffic))):
        return _what_changed(one, other)
    return None


def _what_changed(one: Outputs, other: Outputs, unless: Outputs | None = None) -> str | None:
    """Arrays that are marked in `unless` do not count."""
    for place, arrays in enumerate(zip(one.public, other.public, strict=True)):
        if not (unless and unless.public[place]) and relative_change(*arrays) > _CHANGED:
            return _PUBLIC
    if not (unless and unless.estimates):
        return _ESTIMATES if relative_change(one.estimates, other.estimates) > _CHANGED else None
    return None


def breaks_on_silence(probe: Probe) -> str | None:
    """A block of zeros is a neighbour too, and 0/0 in a message would announce it."""
    (key,) = probe.fresh_keys(1)
    usual, silent = (probe.run(key, probe.drawn(0).scaled(x)).traffic for x in (1, 0))
    if usual and silent and np.isfinite(usual.total).all() and not np.isfinite(silent.total).all():
        return "an AP that hears nothing sends NaN, which no noise hides; guard each division"
    return None
