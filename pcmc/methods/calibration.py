"""The two ways in which a setup's budget becomes noise."""

import math
from collections.abc import Callable

from jaxtyping import Array

from pcmc.methods.base import Setup
from pcmc.numerics.host import on_host
from pcmc.privacy.guarantee import COVERS, Guarantee, account, calibrate
from pcmc.privacy.mechanism import SENSITIVITY

_CONDITIONAL = "conditional: holds only if every AP's samples stay within L, which is unclipped"


def exact(
    setup: Setup, rounds: int, sensitivity: float = SENSITIVITY, covers: str = COVERS
) -> Guarantee:
    """For messages that each AP scales itself. `sensitivity` is that of one round."""
    privacy, total = setup.privacy, sensitivity * math.sqrt(rounds)
    return calibrate(
        privacy.epsilon,
        privacy.delta,
        privacy.observer,
        total,
        setup.sizes.aps,
        _honest(setup),
        covers,
    )


def printed(setup: Setup, rounds: int, formula: Callable[..., Array]) -> Guarantee:
    """For the paper's formulas, with the noise in units of L²."""
    privacy, aps = setup.privacy, setup.sizes.aps
    with on_host():
        each = float(formula(privacy.epsilon, privacy.delta, bound=1.0, aps=aps))
    # ‖J_m‖ is at most L in the first round and 2L afterwards.
    total = SENSITIVITY * math.sqrt(1 + 16 * (rounds - 1))
    origin = "" if setup.bound else " and computed from the private gains"
    covers = f"{_CONDITIONAL}{origin}; {COVERS}"
    return account(each * math.sqrt(aps), total, privacy.delta, aps, _honest(setup), covers)


def _honest(setup: Setup) -> int:
    return setup.privacy.honest_aps or setup.sizes.aps
