"""The two ways in which a setup's budget becomes noise."""

import math
from collections.abc import Callable

from jaxtyping import Array

from pcmc.methods.base import Method, Setup
from pcmc.numerics.host import on_host
from pcmc.privacy.guarantee import COVERS, Guarantee, account, calibrate
from pcmc.privacy.mechanism import SENSITIVITY

_CONDITIONAL = "conditional: holds only if every AP's samples stay within L, which is unclipped"


def exact(
    method: Method, rounds: int, sensitivity: float = SENSITIVITY, covers: str = COVERS
) -> Guarantee:
    """For messages that each AP scales itself. `sensitivity` is that of one round."""
    setup = method.setup
    privacy, total = setup.privacy, sensitivity * math.sqrt(rounds)
    guarantee = calibrate(
        privacy.epsilon,
        privacy.delta,
        privacy.observer,
        total,
        setup.sizes.aps,
        _honest(setup),
        covers,
    )
    return _after_rounding(guarantee, method)


def printed(method: Method, rounds: int, formula: Callable[..., Array]) -> Guarantee:
    """For the paper's formulas, with the noise in units of L²."""
    setup = method.setup
    privacy, aps = setup.privacy, setup.sizes.aps
    with on_host():
        each = float(formula(privacy.epsilon, privacy.delta, bound=1.0, aps=aps))
    # ‖J_m‖ is at most L in the first round and 2L afterwards.
    total = SENSITIVITY * math.sqrt(1 + 16 * (rounds - 1))
    origin = "" if setup.bound else " and computed from the private gains"
    covers = f"{_CONDITIONAL}{origin}; {COVERS}"
    guarantee = account(each * math.sqrt(aps), total, privacy.delta, aps, _honest(setup), covers)
    return _after_rounding(guarantee, method)


def _after_rounding(guarantee: Guarantee, method: Method) -> Guarantee:
    """Rounding a noisy message keeps its own ε. The sum is no longer the Gaussian mechanism."""
    if method.quantiser is None:
        return guarantee
    covers = f"{guarantee.covers}; quantised, so only the ε of each message is known"
    return guarantee._replace(covers=covers, epsilon_sum=None)


def _honest(setup: Setup) -> int:
    return setup.privacy.honest_aps or setup.sizes.aps
