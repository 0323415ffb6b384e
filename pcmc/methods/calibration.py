"""The two ways in which a setup's budget becomes noise."""

import math
from collections.abc import Callable

from jaxtyping import Array

from pcmc.core.numerics.host import on_host
from pcmc.core.privacy.guarantee import COVERS, Guarantee, Kind, account, calibrate
from pcmc.core.privacy.mechanism import SENSITIVITY
from pcmc.methods.setup import Setup

_CONDITIONAL = "conditional: holds only if every AP's samples stay within L, which is unclipped"


def exact(
    setup: Setup, rounds: int, sensitivity: float = SENSITIVITY, covers: str = COVERS
) -> Guarantee:
    """The guarantee of messages that each AP scales itself. `sensitivity` is that of one round."""
    privacy = setup.privacy
    guarantee = calibrate(
        epsilon=privacy.epsilon,
        delta=privacy.delta,
        observer=privacy.observer,
        sensitivity=sensitivity * math.sqrt(rounds),
        aps=setup.sizes.aps,
        honest=privacy.honest_aps or setup.sizes.aps,
        covers=covers,
    )
    return _after_rounding(guarantee, setup)


def printed(setup: Setup, rounds: int, formula: Callable[..., Array]) -> Guarantee:
    """The true guarantee of the paper's formulas, with the noise in units of L²."""
    privacy, aps = setup.privacy, setup.sizes.aps
    with on_host():
        each = float(formula(privacy.epsilon, privacy.delta, bound=1.0, aps=aps))
    origin = "" if setup.bound else " and computed from the private gains"
    guarantee = account(
        noise=each * math.sqrt(aps),
        # ‖J_m‖ is at most L in the first round and 2L afterwards.
        sensitivity=SENSITIVITY * math.sqrt(1 + 16 * (rounds - 1)),
        delta=privacy.delta,
        aps=aps,
        honest=privacy.honest_aps or aps,
        covers=f"{_CONDITIONAL}{origin}; {COVERS}",
    )
    return _after_rounding(guarantee._replace(kind=Kind.CONDITIONAL), setup)


def _after_rounding(guarantee: Guarantee, setup: Setup) -> Guarantee:
    """Rounding a noisy message keeps its own ε. The sum is no longer the Gaussian mechanism."""
    if setup.bits is None:
        return guarantee
    covers = f"{guarantee.covers}; quantised, so only the ε of each message is known"
    return guarantee._replace(covers=covers, epsilon_sum=None)
